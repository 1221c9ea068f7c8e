import type { IncomingMessage, ServerResponse } from "node:http";
import { connect } from "./connect.ts";
import { execute } from "./execute.ts";
import { type Command, Refusal, type Reply } from "./protocol.ts";
import { encodeReply, errorReply } from "./reply.ts";
import { readCall } from "./request.ts";

/** A request that has been read and has not touched Redis yet. */
export interface Exchange {
  commands: Command[];
  requestBytes: number;
  /** Runs the commands. Never rejects: every failure has a reply. */
  run(): Promise<Reply>;
}

/** The gateway without its HTTP server. `read` never rejects, whatever the request holds. */
export async function openGateway(redisUrl: string, token: string) {
  const expected = Buffer.from(token.trim());
  if (expected.length === 0) throw new Error("The gateway needs a token that is not empty.");
  const client = await connect(redisUrl);

  async function read(req: IncomingMessage): Promise<Exchange> {
    try {
      const call = await readCall(req, expected);
      const run = () =>
        execute(client, call)
          .then((values) => encodeReply(call, values))
          .catch((error) => failureReply(error, 503, "ERR Redis is unavailable"));
      return { commands: call.commands, requestBytes: call.bytes, run };
    } catch (error) {
      return { commands: [], requestBytes: 0, run: async () => failureReply(error, 400, "ERR bad request") };
    }
  }

  return { read, isCluster: client.isCluster, close: () => client.disconnect() };
}

function failureReply(error: unknown, status: number, text: string): Reply {
  return error instanceof Refusal ? errorReply(error.status, error.message) : errorReply(status, text);
}

export function send(res: ServerResponse, { status, contentType, body }: Reply): void {
  res.writeHead(status, { "content-type": contentType, "content-length": body.length }).end(body);
}
