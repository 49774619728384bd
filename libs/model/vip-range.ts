import { isIPv4 } from "node:net";
import { sha256 } from "../base/canonical.ts";
import { Failure } from "../base/errors.ts";
import { quoted } from "./fields.ts";

export const DEFAULT_VIP_RANGE = "240.1.0.0/16";

export interface VipRange {
  readonly text: string;
  readonly first: number;
  readonly size: number;
}

/** Linux opens no TCP connection to these, or none that a sidecar captures. Link-local ones are a node's own services. */
const UNDIALABLE = [
  ["0.0.0.0", 8],
  ["127.0.0.0", 8],
  ["169.254.0.0", 16],
  ["224.0.0.0", 4],
] as const;

function numberOf(address: string): number {
  return address.split(".").reduce((sum, byte) => sum * 256 + Number(byte), 0);
}

function isDialable(base: string, bits: number): boolean {
  return UNDIALABLE.every(
    ([other, length]) => (numberOf(base) ^ numberOf(other)) >>> (32 - Math.min(bits, length)) !== 0,
  );
}

export function isInRange({ first, size }: VipRange, address: string): boolean {
  const offset = numberOf(address) - first;
  return offset >= 0 && offset < size;
}

export function parseVipRange(text: string): VipRange {
  const [, base = "", bits = ""] = /^([\d.]+)\/(\d+)$/.exec(text) ?? [];
  if (!isIPv4(base) || Number(bits) < 8 || Number(bits) > 30 || !isDialable(base, Number(bits))) {
    throw new Failure("usage", `${quoted(text)} is not a usable range of addresses.`, {
      fix: `Give an IPv4 range from /8 to /30 with no loopback, link-local or multicast address, such as ${DEFAULT_VIP_RANGE}.`,
    });
  }
  const span = 2 ** (32 - Number(bits));
  const number = numberOf(base);
  // The first and the last address of a range are left out, as some clients refuse to dial them.
  return { text, first: number - (number % span) + 1, size: span - 2 };
}

/** The address that a host's name hashes to, or the next free one: so a hub and offline rendering mostly agree. */
export function freeAddress(range: VipRange, host: string, isTaken: (address: string) => boolean): string | undefined {
  const start = parseInt(sha256(host).slice(0, 8), 16);
  for (let step = 0; step < range.size; step++) {
    const number = range.first + ((start + step) % range.size);
    const address = [24, 16, 8, 0].map((shift) => (number >>> shift) & 255).join(".");
    if (!isTaken(address)) return address;
  }
  return undefined;
}
