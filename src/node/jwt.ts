import { createHmac } from "node:crypto";

const encode = (part: object) => Buffer.from(JSON.stringify(part)).toString("base64url");

/** An HS256 token with exactly these claims. Unlike jose's signer, it is synchronous. */
export function signJwt(claims: object, secret: string): string {
  const content = `${encode({ alg: "HS256", typ: "JWT" })}.${encode(claims)}`;
  return `${content}.${createHmac("sha256", secret).update(content).digest("base64url")}`;
}

/** A bearer token for one of the local stack's users, good for a day. */
export function userToken(user: string, secret: string): string {
  return signJwt({ sub: user, exp: Math.floor(Date.now() / 1000) + 24 * 60 * 60 }, secret);
}
