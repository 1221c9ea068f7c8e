import type { Asking } from "../options.ts";

/** What the doctor examines. */
export interface Probe extends Asking {
  /** The Worker's address. */
  base: string;
  url: URL;
}

export interface Finding {
  status: "ok" | "warning" | "failed" | "skipped";
  message: string;
  fix?: string;
}

export const passed = (message: string): Finding => ({ status: "ok", message });

export const failed = (message: string, fix: string): Finding => ({ status: "failed", message, fix });

export const warned = (message: string, fix: string): Finding => ({ status: "warning", message, fix });
