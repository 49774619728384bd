import { writeFileSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { newIssuer } from "../../test/support/machines.ts";
import { Sandbox } from "../../test/support/processes.ts";
import { OidcVerifier } from "./oidc.ts";

it("reads a key set that Windows PowerShell has saved", async () => {
  const [sandbox, { rule, sign }] = [new Sandbox(), newIssuer()];
  onTestFinished(() => sandbox.close());
  const jwks = sandbox.path("keys.json");
  writeFileSync(jwks, `\ufeff${rule.jwks}\r\n`, "utf16le");
  const verifier = await OidcVerifier.open({
    ...rule,
    jwks,
    audiences: ["hub"],
    userClaim: "sub",
    groupsClaim: "groups",
  });
  expect(await verifier.verify(sign({ aud: "hub", sub: "ada" }))).toMatchObject({ login: "ada" });
});

it.each([
  [{ email_verified: true }, undefined],
  [{ xms_edov: true }, undefined],
  [{}, "email is verified"],
  [{ email_verified: false, xms_edov: true }, "email is verified"],
  [{ email_verified: true, _claim_names: { groups: "src1" } }, "more groups"],
  [{ email_verified: true, hasgroups: true }, "more groups"],
])("judges an address with the claims %j", async (claims, refusal) => {
  const [sandbox, { rule, sign }] = [new Sandbox(), newIssuer()];
  onTestFinished(() => sandbox.close());
  const jwks = sandbox.path("keys.json");
  writeFileSync(jwks, rule.jwks);
  const verifier = await OidcVerifier.open({
    ...rule,
    jwks,
    audiences: ["hub"],
    userClaim: "email",
    groupsClaim: "groups",
  });
  const verifying = verifier.verify(sign({ aud: "hub", email: "ada@example.com", ...claims }));
  if (refusal) await expect(verifying).rejects.toThrow(refusal);
  else expect(await verifying).toMatchObject({ login: "ada@example.com" });
});
