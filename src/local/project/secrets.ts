import { randomBytes } from "node:crypto";

export const newPurgeSecret = (): string => `whsec_${randomBytes(32).toString("base64")}`;

export const newJwtSecret = (): string => randomBytes(32).toString("hex");
