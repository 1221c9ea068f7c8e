import { randomBytes } from "node:crypto";

export const newPurgeSecret = (): string => `whsec_${randomBytes(32).toString("base64")}`;

export const newJwtSecret = (): string => randomBytes(32).toString("hex");

/** A shell command. The local stack and the command line both read that file. */
export const SAVE_PURGE_SECRET = 'echo "PURGE_SECRET=$(npx edgestash secret)" >> .dev.vars';
