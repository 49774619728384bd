import { PassThrough, finished } from "node:stream";
import type { FastifyReply } from "fastify";

/**
 * Sends JSON at once, even if the request's body is still coming, and then throws the rest of that body away.
 *
 * Node may close the connection when an answer ends. With bytes unread that is a reset, and a client that is still
 * sending sees a broken pipe and not the reason (RFC 9112, 9.6). So the answer is whole, by its length, but ends only
 * after the request has. The server's request timeout bounds the wait.
 */
export function sendRefusal(reply: FastifyReply, refusal: object): FastifyReply {
  const request = reply.request.raw;
  if (request.complete) return reply.send(refusal);
  const bytes = Buffer.from(JSON.stringify(refusal));
  const answer = new PassThrough();
  answer.write(bytes);
  finished(request.resume(), () => answer.end());
  return reply.type("application/json; charset=utf-8").header("content-length", bytes.length).send(answer);
}
