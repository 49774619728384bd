// The app in each of the lab's pods. It says who it is, and over HTTP also what was asked, and whom its sidecar saw calling.
// The header x-fail-in has one pod, or all, answer 503.
import http from "node:http";
import net from "node:net";

const pod = process.argv[2];

net.createServer((socket) => socket.on("error", () => socket.destroy()).end(pod)).listen(8081);

function answer(request, response) {
  const certificate = request.headers["x-forwarded-client-cert"] ?? "";
  if ([pod, "all"].includes(request.headers["x-fail-in"])) response.statusCode = 503;
  response.end(
    JSON.stringify({ pod, caller: certificate.split("URI=").at(-1), path: request.url, headers: request.headers }),
  );
}

// Closing an idle connection races with the sidecar's next request on it, which would count as a lost call.
// The second port is for a Service to declare as TCP, where the caller should speak first.
for (const port of [8082, 8080]) http.createServer({ keepAliveTimeout: 0 }, answer).listen(port);
