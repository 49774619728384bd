import type { Logger } from "pino";
import type { Coordination } from "./coordination.ts";
import { connectRedis } from "./redis-connection.ts";
import { redisCounters } from "./redis-counters.ts";
import { loadFromRedis, saveToRedis } from "./redis-snapshots.ts";

const HOLD_LEASE = `
  local holder = redis.call("GET", KEYS[1])
  if holder and holder ~= ARGV[1] then return 0 end
  redis.call("SET", KEYS[1], ARGV[1], "PX", ARGV[2])
  return 1`;

const RELEASE_LEASE = `
  if redis.call("GET", KEYS[1]) == ARGV[1] then redis.call("UNLINK", KEYS[1]) end`;

/** Sessions are scored by when they lapse, on Redis's clock, so the replicas' clocks need not agree. */
const DROP_LAPSED = `
  local time = redis.call("TIME")
  local now = time[1] * 1000 + math.floor(time[2] / 1000)
  redis.call("ZREMRANGEBYSCORE", KEYS[1], "-inf", now)`;

const MARK_PRESENT = `${DROP_LAPSED}
  for index = 2, #ARGV do redis.call("ZADD", KEYS[1], now + ARGV[1], ARGV[index]) end`;

const LIST_PRESENT = `${DROP_LAPSED}
  return redis.call("ZRANGE", KEYS[1], 0, -1)`;

const POST = `
  redis.call("RPUSH", KEYS[1], ARGV[1])
  redis.call("PEXPIRE", KEYS[1], ARGV[2])`;

const COLLECT = `
  local messages = redis.call("LRANGE", KEYS[1], 0, -1)
  if #messages > 0 then redis.call("UNLINK", KEYS[1]) end
  return messages`;

/** LSET would need one more right. */
const REPLACE = `
  local messages, left = redis.call("LRANGE", KEYS[1], 1, -1), redis.call("PTTL", KEYS[1])
  if left <= 0 then return 0 end
  redis.call("UNLINK", KEYS[1])
  redis.call("RPUSH", KEYS[1], ARGV[1], unpack(messages))
  redis.call("PEXPIRE", KEYS[1], left)
  return 1`;

/** MGET would need one more right. */
const RECALL = `
  local texts = {}
  for index, key in ipairs(KEYS) do texts[index] = redis.call("GET", key) end
  return texts`;

/** Every key starts with `keyPrefix` and a colon. Resolves even while Redis is down, and recovers by itself. */
export async function createRedisCoordination(url: string, keyPrefix: string, logger: Logger): Promise<Coordination> {
  const redis = await connectRedis(url, logger);
  const presence = `${keyPrefix}:presence`;
  const lease = (name: string): string => `${keyPrefix}:lease:${name}`;
  const snapshot = (name: string): string => `${keyPrefix}:snapshot:${name}`;
  const box = (name: string): string => `${keyPrefix}:box:${name}`;
  const run = (script: string, key: string, args: readonly string[] = []): Promise<unknown> =>
    redis.ask((client) => client.call("EVAL", [script, 1, key, ...args]));
  const wholeMs = (ms: number): string => String(Math.max(1, Math.ceil(ms)));
  return {
    holdLease: async (name, holder, ttlMs) => (await run(HOLD_LEASE, lease(name), [holder, wholeMs(ttlMs)])) === 1,
    releaseLease: async (name, holder) => void (await run(RELEASE_LEASE, lease(name), [holder])),
    markPresent: async (sessions, ttlMs) => void (await run(MARK_PRESENT, presence, [wholeMs(ttlMs), ...sessions])),
    markAbsent: async (session) => void (await redis.ask((client) => client.zrem(presence, session))),
    presentSessions: async () => new Set((await run(LIST_PRESENT, presence)) as string[]),
    post: async (name, message, ttlMs) => void (await run(POST, box(name), [message, wholeMs(ttlMs)])),
    collect: async (name) => (await run(COLLECT, box(name))) as string[],
    remember: async (name, text, ttlMs) =>
      void (await redis.ask((client) => client.set(`${keyPrefix}:${name}`, text, "PX", wholeMs(ttlMs)))),
    async recall(names) {
      const keys = names.map((name) => `${keyPrefix}:${name}`);
      const texts = await redis.ask((client) => client.eval(RECALL, keys.length, keys));
      return (texts as (string | null)[]).map((text) => text ?? undefined);
    },
    counters: redisCounters(redis, `${keyPrefix}:quota:`),
    peek: (name) => redis.ask((client) => client.lrange(box(name), 0, -1)),
    replace: async (name, message) => (await run(REPLACE, box(name), [message])) === 1,
    saveSnapshot: (name, content) => saveToRedis(redis, snapshot(name), content),
    loadSnapshot: (name) => loadFromRedis(redis, snapshot(name)),
    close: () => Promise.resolve(redis.close()),
  };
}
