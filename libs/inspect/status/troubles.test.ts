import { expect, it } from "vitest";
import { expiringAmong } from "./troubles.ts";

const DAY = 86_400_000;
const token = (subject, issued, expires, kind = "service-account") => ({
  kind,
  subject,
  issuedAt: issued * DAY,
  expiresAt: expires && expires * DAY,
});

it("names those whose last long-lived token is about to end", () => {
  const tokens = [
    token("due", 10, 105),
    token("young", 90, 120),
    token("short", 95, 100.1),
    token("replaced", 10, 105),
    token("replaced", 99, 190),
    token("lasting", 10, undefined),
    token("ended", 10, 99),
    token("east", 10, 105, "join"),
  ];
  expect(expiringAmong(tokens, 100 * DAY)).toEqual(["service-account due"]);
});
