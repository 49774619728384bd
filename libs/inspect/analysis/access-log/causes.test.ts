import { describe, expect, it } from "vitest";
import { LogDigest } from "./digest.ts";

const POD = { address: "10.0.0.7:8080", cluster: "outbound|80||cart.shop.svc.cluster.local" };
const GATEWAY = { address: "192.0.2.3:15443", cluster: "outbound|80||cart.shop.global" };
const APP = { address: "10.0.0.7:8080", cluster: "inbound|8080||" };
const OUTSIDE = { address: "198.51.100.7:443", cluster: "PassthroughCluster" };

function line(outcome, { request = "GET / HTTP/1.1", reason = "-", ms = 3, host = "cart", ...way } = {}) {
  const { address = "-", cluster = "-", dialled = "10.96.0.9:80", sni = "-", route = "-" } = way;
  return `[2026-03-01T09:30:00.123Z] "${request}" ${outcome} - "${reason}" 0 0 ${ms} - "-" "-" "-" "${host}" "${address}" ${cluster} - ${dialled} 10.0.0.1:5000 ${sni} ${route}`;
}
const tcp = (flags, way) => line(`0 ${flags}`, { request: "- - -", host: "-", ...way });
const before = (why) => `upstream_reset_before_response_started{${why}}`;
const after = (why) => `upstream_reset_after_response_started{${why}}`;
const failed = (reason, way) => line(`503 URX,UF ${before("remote_connection_failure")}`, { reason, ...way });
const RESET = "TLS_error:|33554536:system_library:OPENSSL_internal:Connection_reset_by_peer:TLS_error_end";
const NO_CHAIN = "NR filter_chain_not_found";

async function outcomes(...lines) {
  const log = new LogDigest();
  await log.read("log", [Buffer.from(lines.join("\n"))]);
  return log.outcomes();
}

/** The case; the line; what the advice says; and what the line rules out. */
// prettier-ignore
const CASES: [string, string, RegExp, RegExp][] = [
  ["a blocked connection", tcp("UH -", { cluster: "BlackHoleCluster", dialled: "203.0.113.9:5432" }), /203\.0\.113\.9:5432.*REGISTRY_ONLY.*ServiceEntry/, /pods|ready/],
  ["the same with no flag", tcp("- -", { cluster: "BlackHoleCluster;" }), /REGISTRY_ONLY/, /pods/],
  ["a blocked request", line("502 - direct_response", { route: "block_all", dialled: "198.51.100.8:80" }), /198\.51\.100\.8:80.*REGISTRY_ONLY/, /log of the server/],
  ["a name that nobody shares", tcp("UH -", { cluster: "outbound|80||*.global", dialled: "240.255.255.255:80" }), /not shared/, /pods/],
  ["a reset at a gateway", failed(RESET, GATEWAY), /gateway at 192\.0\.2\.3:15443 .*SNI/, /listens|PeerAuthentication/],
  ["a reset elsewhere", failed(RESET, POD), /10\.0\.0\.7:8080 took the connection/, /gateway|listens/],
  ["a gateway that refuses", failed("delayed_connect_error:_111", GATEWAY), /gateway at 192\S+ refused/, /TLS|firewall/],
  ["a gateway that is silent", line(`503 UF ${before("connection_timeout")}`, GATEWAY), /gateway .* did not answer/, /TLS/],
  ["a refused connection", failed("delayed connect error: Connection refused", POD), /nothing listens/, /TLS/],
  ["no way there", failed("delayed_connect_error:_113", POD), /no way to the upstream at 10/, /TLS|listens/],
  ["no socket", failed("immediate_connect_error:_Cannot_assign_requested_address", POD), /local port/, /TLS|listens/],
  ["a wrong certificate", failed("TLS_error:|1:CERTIFICATE_VERIFY_FAILED:verify_cert_failed:_SAN_matcher", GATEWAY), /another identity/, /listens|one root/],
  ["a refused certificate of its own", failed("TLS_error:|1:TLSV1_ALERT_UNKNOWN_CA", POD), /this proxy's certificate/, /listens/],
  ["an application that is down", line(`200 UF ${before("connection_failure,delayed_connect_error:_111")}`, APP), /application at 10/, /TLS/],
  ["an outside host that is silent", tcp("UF,URX -", { ...OUTSIDE, ms: 10_001 }), /198\.51\.100\.7:443 did not answer/, /TLS|DestinationRule/],
  ["a relay's pod", tcp("UF,URX -", { ...POD, cluster: "outbound_.80_._.cart.shop.hopwise.internal" }), /This east-west gateway/, /TLS/],
  ["a close after the response began", line(`200 UC ${after("connection_termination")}`, GATEWAY), /192\.0\.2\.3:15443 .*after the response/, /before|TLS/],
  ["the same with no details", line("200 UC -", POD), /after the response/, /before|TLS/],
  ["a close before a gRPC response", line(`200 UC ${before("connection_termination")}`, POD), /before it had answered/, /after the/],
  ["a close after a long wait", line(`503 UC ${before("connection_termination")}`, { ...POD, ms: 60_000 }), /held the request/, /TLS|keep-alive/],
  ["a close by the application", line(`503 UC ${before("connection_termination")}`, APP), /application/, /mutual TLS/],
  ["a stream reset midway", line(`200 UR ${after("remote_reset")}`, POD), /after the response/, /before/],
  ["a body that breaks off", line(`200 UPE ${after("protocol_error")}`, POD), /Content-Length/, /declared/],
  ["one attempt's timeout", line("504 UT upstream_per_try_timeout", POD), /perTryTimeout/, /route's timeout/],
  ["a route's timeout", line("504 UT response_timeout", POD), /route's timeout/, /perTry/],
  ["a timeout midway", line("200 UT response_timeout", POD), /not complete/, /did not answer/],
  ["retries of an answer", line("503 URX via_upstream", POD), /answered every attempt/, /other flag/],
  ["no route", line("404 NR route_not_found"), /host and path/, /SNI|filter chain/],
  ["no route for a wire name", tcp(NO_CHAIN, { dialled: "10.0.0.2:15443", sni: "outbound_.80_._.cart.shop.hopwise.internal" }), /hopwise explain/, /plain text|VirtualService/],
  ["no chain for an SNI", tcp(NO_CHAIN, { sni: "shop.test" }), /spoke TLS/, /plain text/],
  ["no chain without one", tcp(NO_CHAIN, {}), /at 10\.96\.0\.9:80 .*plain text/, /VirtualService/],
  ["no pod", line("503 UH no_healthy_upstream", { cluster: POD.cluster }), /pods that are ready/, /subset|10\.96/],
  ["no pod of a subset", line("503 UH no_healthy_upstream", { cluster: "outbound|80|v2|cart.shop.svc.cluster.local" }), /subset's labels/, /ServiceEntry/],
  ["no endpoint outside", line("503 UH no_healthy_upstream", { cluster: "outbound|443||pay.test" }), /ServiceEntry/, /pods|subset/],
  ["no next hop", line("503 UH no_healthy_upstream", { cluster: GATEWAY.cluster }), /next hop/, /subset/],
  ["a DENY rule", line("403 - rbac_access_denied_matched_policy[ns[shop]-policy[shut]-rule[0]]", APP), /DENY rule/, /Allow the caller/],
  ["no ALLOW rule", line("403 - rbac_access_denied_matched_policy[none]", APP), /Allow the caller/, /DENY/],
  ["an old token", line("401 - jwt_authn_access_denied{Jwt_is_expired}"), /expired/, /issuer|audience/],
  ["a refusal by a service", line("403 UAEX ext_authz_denied"), /refused the request/, /could not be asked/],
  ["a service that is away", line("403 UAEX ext_authz_error"), /could not be asked/, /log says why/],
  ["large headers", line("431 DPE http1.headers_too_large"), /too large/, /HTTPS/],
  ["TLS to an HTTP port", line("400 DPE http1.codec_error", { request: "- - HTTP/1.1" }), /HTTPS/, /began as HTTP/],
  ["a caller that leaves a stream", line("200 DC downstream_remote_disconnect", POD), /after the response/, /slow/],
  ["the application's error", line("500 - via_upstream", APP), /application's own/, /fixed|sidecar/],
  ["Mixer's status in quotes", JSON.stringify({ response_code: "503", response_flags: "UAEX", istio_policy_status: '"UNAVAILABLE:no healthy upstream"' }), /Mixer could not be reached/, /CUSTOM/],
  ["a fixed answer", line("503 - direct_response"), /No upstream was called/, /log of the server/],
  ["the proxy's own answer", line("400 - missing_host_header"), /gave this status itself/, /upstream/],
  ["an error after a delay", line("500 DI via_upstream", POD), /delayed.*answer of the upstream/, /aborted/],
];

describe("advice", () => {
  it.each(CASES)("follows the line for %s", async (_, text, said, ruledOut) => {
    const [{ causes }] = await outcomes(text);
    const advice = causes.map(({ meaning, fix }) => `${meaning} ${fix}`).join(" ");
    expect(advice).toMatch(said);
    expect(advice).not.toMatch(ruledOut);
    expect(advice).not.toContain("{at}");
  });

  it("is the same for JSON, and for a line that has lost its time", async () => {
    const text = failed(RESET, GATEWAY);
    const json = JSON.stringify({
      response_code: 503,
      response_flags: "URX,UF",
      upstream_transport_failure_reason: RESET,
      upstream_host: GATEWAY.address,
    });
    const [usual, ...others] = await Promise.all([text, json, text.slice(27)].map((each) => outcomes(each)));
    expect(others.map(([{ causes }]) => causes)).toEqual([usual[0].causes, usual[0].causes]);
  });

  it("takes no web server's line for Envoy's", async () => {
    expect(await outcomes('10.0.0.1 - - [01/Mar/2026:09:30:00 +0000] "GET / HTTP/1.1" 404 - "-" "curl"')).toEqual([]);
  });

  it("counts like calls to several pods together, and keeps unlike ones apart", async () => {
    const pods = [1, 2, 3, 4].map((n) => failed(RESET, { ...GATEWAY, address: `10.0.0.${n}:80` }));
    const found = await outcomes(...pods, failed(RESET, GATEWAY));
    expect(found.map(({ count, addresses }) => [count, addresses.length])).toEqual([
      [4, 4],
      [1, 1],
    ]);
    expect(found[0].causes[1].meaning).toContain("at 10.0.0.1:80, 10.0.0.2:80, 10.0.0.3:80 and others");
  });
});
