// Persisted queries: from an id or a hash to its document.
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import { utf8 } from "../../util/bytes.ts";
import { isObject, parseJson } from "../json.ts";
import { Memo } from "../memo.ts";
import type { KnownDocument, Registration } from "../protocol.ts";
import type { Params } from "./params.ts";

export type Resolution =
  | { document: string; registers?: Registration }
  | { missing: string }
  | "ambiguous-request"
  | "unknown-document";

const SHA256_HEX = /^[0-9a-f]{64}$/;

/** The GraphQL over HTTP draft writes a hash with this prefix, and manifests come with and without it. */
const bare = (id: string) => id.replace(/^sha256:/, "");

function manifestEntries(given: unknown): [id: string, document: unknown][] {
  const manifest = typeof given === "string" ? parseJson(given) : given;
  if (isObject(manifest)) {
    const { format, version, operations } = manifest;
    if (format !== "apollo-persisted-query-manifest") return Object.entries(manifest);
    if (version === 1 && Array.isArray(operations) && operations.every((one) => typeof one?.id === "string"))
      return operations.map(({ id, body }) => [id, body]);
  }
  throw new Error(
    "manifest: expected a JSON object: version 1 of Apollo's format, or a map from id to document",
  );
}

export class PersistedDocuments {
  readonly #manifest = new Map<string, string>();
  readonly #hashes = new Memo<string>();

  constructor(manifest: unknown = {}) {
    for (const [id, document] of manifestEntries(manifest)) {
      // A document is parsed at its first use, as a manifest may hold thousands.
      if (typeof document !== "string" || !document.includes("{")) {
        throw new Error(`manifest: expected a GraphQL document for the id "${id}"`);
      }
      if ((this.#manifest.get(bare(id)) ?? document) !== document) {
        throw new Error(`manifest: the id "${id}" has two documents`);
      }
      this.#manifest.set(bare(id), document);
    }
  }

  resolve({ query, id, automatic }: Params, knownDocument: KnownDocument): Resolution {
    if (id === undefined) return { document: query ?? "" };
    const hash = bare(id);
    const listed = this.#manifest.get(hash);
    if (listed !== undefined)
      return (query ?? listed) === listed ? { document: listed } : "ambiguous-request";
    // Without this check, anyone could pair a mutation's hash with a query's text, and have that mutation cached.
    if (query !== undefined)
      return this.#hashOf(query) === hash
        ? { document: query, registers: [hash, query] }
        : "ambiguous-request";
    // Any other id is the server's own choice, even if it looks like a hash.
    if (!(automatic || id !== hash) || !SHA256_HEX.test(hash)) return "unknown-document";
    const document = knownDocument(hash);
    return document !== undefined && this.#hashOf(document) === hash ? { document } : { missing: hash };
  }

  #hashOf(document: string): string {
    return this.#hashes.get(document) ?? this.#hashes.keep(document, bytesToHex(sha256(utf8(document))));
  }
}
