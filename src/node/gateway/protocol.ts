/** A command's name, in capitals, and its arguments. Only a raw request body is a Buffer. */
export type Command = [name: string, ...args: (string | Buffer)[]];

/** What Redis answered. An Error is a command that failed, not a connection that did. */
export type Value = Buffer | number | null | Error | Value[];

export type Mode = "single" | "pipeline" | "transaction";
export type Format = "json" | "base64" | "resp2";

export interface Call {
  mode: Mode;
  format: Format;
  commands: Command[];
}

export interface Reply {
  status: number;
  contentType: string;
  body: Buffer;
}

/** Ends a whole request with this status and one `{"error"}` object. */
export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}
