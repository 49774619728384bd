import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { decodeText, Failure } from "#base";
import type { KafkaOptions, Log, Logger, OpenOptions } from "#platform";

export interface LogOptions {
  readonly data?: string;
  readonly kafka?: readonly string[];
  readonly kafkaTopicPrefix: string;
  readonly kafkaTls?: boolean;
  readonly kafkaCa?: string;
  readonly kafkaCert?: string;
  readonly kafkaKey?: string;
  readonly kafkaSasl?: NonNullable<KafkaOptions["sasl"]>["mechanism"];
  readonly kafkaAllowSingleCopy?: boolean;
  readonly kafkaAllowPlainPassword?: boolean;
}

export function logFolder(data: string): string {
  return join(data, "log");
}

/** Kafka where brokers are named, and otherwise the files in the data folder. */
export async function openLog(
  options: LogOptions & { readonly data: string },
  logger: Logger,
  how?: OpenOptions,
): Promise<Log> {
  const { kafka: brokers, kafkaTls, kafkaCa, kafkaCert, kafkaKey, kafkaSasl: mechanism } = options;
  const usesTls = kafkaTls ?? kafkaCa ?? kafkaCert ?? kafkaKey;
  if (!brokers) {
    if (usesTls ?? mechanism ?? options.kafkaAllowSingleCopy ?? options.kafkaAllowPlainPassword)
      throw new Failure("usage", "The --kafka-... flags need Kafka.", { fix: "Add --kafka BROKERS." });
    return (await import("#platform")).openEmbeddedLog(logFolder(options.data), logger, how);
  }
  const { HOPWISE_KAFKA_USERNAME: username = "", HOPWISE_KAFKA_PASSWORD: password = "" } = process.env;
  if (mechanism && !(username && password)) {
    throw new Failure("usage", "--kafka-sasl needs a user and a password.", {
      fix: "Set HOPWISE_KAFKA_USERNAME and HOPWISE_KAFKA_PASSWORD.",
    });
  }
  const [ca, cert, key] = await Promise.all(
    [kafkaCa, kafkaCert, kafkaKey].map(async (path) => path && decodeText(await readFile(path))),
  );
  const { openKafkaLog } = await import("#platform");
  return openKafkaLog(
    {
      brokers,
      topicPrefix: options.kafkaTopicPrefix,
      tls: usesTls ? { ca, cert, key } : undefined,
      sasl: mechanism && { mechanism, username, password },
      allowSingleCopy: options.kafkaAllowSingleCopy,
      allowPlainPassword: options.kafkaAllowPlainPassword,
    },
    logger,
    how,
  );
}
