/** What `init` does with one file. */
export interface Change {
  /** Relative to the project. */
  file: string;
  action: "create" | "extend" | "keep";
  /** The whole new content. A kept file has none. */
  content?: string | Buffer;
  mode?: number;
  note?: string;
}
