/** What the doctor examines. */
export interface Probe {
  /** The Worker's address. */
  base: string;
  url: URL;
  headers: Record<string, string>;
}

export interface Finding {
  status: "ok" | "warning" | "failed" | "skipped";
  message: string;
  fix?: string;
}

export const passed = (message: string): Finding => ({ status: "ok", message });

export const failed = (message: string, fix: string): Finding => ({ status: "failed", message, fix });

export const warned = (message: string, fix: string): Finding => ({ status: "warning", message, fix });
