// Persisted queries: from an id or a hash to its document.
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex } from "@noble/hashes/utils.js";
import { utf8 } from "../../util/bytes.ts";
import { isObject, parseJson } from "../json.ts";
import { Memo } from "../memo.ts";
import type { KnownDocument } from "../protocol.ts";
import type { Params } from "./params.ts";

export type Resolution =
  /** `registers` is the hash that this request teaches us. */
  { document: string; registers?: string } | { missing: string } | "ambiguous-request" | "unknown-document";

const SHA256_HEX = /^[0-9a-f]{64}$/;

/** The GraphQL over HTTP draft writes a hash with this prefix, and manifests come with and without it. */
const bare = (id: string) => id.replace(/^sha256:/, "");

function manifestEntries(given: unknown): [id: unknown, document: unknown][] {
  const manifest = typeof given === "string" ? parseJson(given) : given;
  if (!isObject(manifest)) {
    throw new Error("manifest: expected a JSON object: Apollo's manifest, or a map from id to document");
  }
  if (manifest.format !== "apollo-persisted-query-manifest") return Object.entries(manifest);
  if (manifest.version !== 1 || !Array.isArray(manifest.operations)) {
    throw new Error("manifest: expected version 1 of Apollo's format, with a list of operations");
  }
  return manifest.operations.map((operation) => [operation?.id, operation?.body]);
}

export class PersistedDocuments {
  readonly #manifest = new Map<string, string>();
  readonly #hashes = new Memo<string>();

  constructor(manifest: unknown = {}) {
    for (const [id, document] of manifestEntries(manifest)) {
      if (typeof id !== "string") throw new Error("manifest: expected an id for each operation");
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
    const listed = this.#manifest.get(bare(id));
    if (listed !== undefined)
      return (query ?? listed) === listed ? { document: listed } : "ambiguous-request";
    if (query !== undefined) {
      // Otherwise anyone could pair a mutation's hash with a query's text, and have that mutation cached.
      if (this.#hashOf(query) !== bare(id)) return "ambiguous-request";
      return { document: query, registers: bare(id) };
    }
    // Any other id is the server's own choice, even if it looks like a hash.
    if (!(automatic || id !== bare(id)) || !SHA256_HEX.test(bare(id))) return "unknown-document";
    const document = knownDocument(bare(id));
    return document !== undefined && this.#hashOf(document) === bare(id)
      ? { document }
      : { missing: bare(id) };
  }

  #hashOf(document: string): string {
    return this.#hashes.get(document) ?? this.#hashes.keep(document, bytesToHex(sha256(utf8(document))));
  }
}
