import { quoted } from "#base";
import type { AnalyzedObject } from "../analyzed-object.ts";
import { isHttpProtocol } from "../ports.ts";
import { endsTls, serverHasTls } from "../servers.ts";
import type { IstioServer } from "../shapes.ts";
import { ofHost, ofProtocol, ofWord, repeatIn, type Refusals } from "./fields.ts";

export function* ofGateway({ spec: { servers } }: AnalyzedObject<"Gateway">): Refusals {
  const repeat = repeatIn(servers.map(({ port }) => port.name));
  if (repeat >= 0) yield [`spec.servers[${repeat}].port.name`, "another server's port has that name", "Rename it."];
  for (const [index, server] of servers.entries()) {
    const field = `spec.servers[${index}]`;
    yield* ofProtocol(`${field}.port`, server.port.protocol);
    if (server.hosts.length === 0) yield [`${field}.hosts`, "it has none", 'Give a host, or "*".'];
    for (const [at, entry] of server.hosts.entries()) {
      const host = entry.replace(/^[^/:]+\//, "");
      yield* ofHost(`${field}.hosts[${at}]`, host);
      if (/^[-\w]+$/.test(host))
        yield [`${field}.hosts[${at}]`, `${quoted(host)} is a short name`, "Give the whole name."];
    }
    yield* ofServerTls(`${field}.tls`, server);
  }
}

function* ofServerTls(field: string, server: IstioServer): Refusals {
  const { tls, port } = server;
  if (!tls) {
    if (serverHasTls(server))
      yield [field, `an ${port.protocol} server needs it`, "Add it, with a mode such as SIMPLE or PASSTHROUGH."];
    return;
  }
  for (const bound of ["minProtocolVersion", "maxProtocolVersion"] as const)
    yield* ofWord(`${field}.${bound}`, tls[bound], "TLS_AUTO TLSV1_0 TLSV1_1 TLSV1_2 TLSV1_3");
  const secrets = Number(Boolean(tls.credentialName)) + Number(tls.credentialNames.length > 0);
  const files = Number(Boolean(tls.serverCertificate && tls.privateKey)) + Number(tls.tlsCertificates.length > 0);
  if (!serverHasTls(server)) {
    if (!isHttpProtocol(port.protocol) || !tls.mode.endsWith("PASSTHROUGH") || files > 0)
      yield [field, `the port is declared as ${port.protocol}`, "Declare it as HTTPS or TLS, or remove the settings."];
  } else if (tls.mode === "ISTIO_MUTUAL") {
    if (secrets + files > 0)
      yield [field, "ISTIO_MUTUAL takes no certificate of yours", "Remove it, or use SIMPLE or MUTUAL."];
  } else if (secrets + files > 1) {
    yield [field, "it names its certificate in two ways", "Keep credentialName, or the files."];
  } else if (
    endsTls(server) &&
    secrets === 0 &&
    (files === 0 || (tls.mode.endsWith("MUTUAL") && !tls.caCertificates))
  ) {
    yield [
      field,
      `${tls.mode} needs ${files === 0 ? "a certificate and its key" : "caCertificates"}`,
      "Set credentialName.",
    ];
  }
}
