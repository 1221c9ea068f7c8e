// Stands in for a hosted sign-in service: a key pair, and its key set on loopback.
import { randomUUID } from "node:crypto";
import { createLocalJWKSet, exportJWK, exportSPKI, generateKeyPair, jwtVerify, SignJWT } from "jose";

/** Serves the key set from `server` at `path`. */
export async function issuerOn(server, path, alg) {
  const { publicKey, privateKey } = await generateKeyPair(alg);
  const kid = randomUUID();
  const keySet = { keys: [{ ...(await exportJWK(publicKey)), kid, alg, use: "sig" }] };
  server.app.get(path, (_, res) => res.json(keySet));
  const keys = createLocalJWKSet(keySet);
  let issued = 0;
  return {
    jwksUrl: server.url + path,
    pem: await exportSPKI(publicKey),
    /** Each token expires a second after the one before, so no two are alike. */
    sign(claims) {
      const iat = Math.floor(Date.now() / 1000);
      return new SignJWT({ iat, exp: iat + 3600 + issued++, ...claims })
        .setProtectedHeader({ alg, kid, typ: "JWT" })
        .sign(privateKey);
    },
    /** Resolves to the claims, or to nothing. */
    verify: (token) =>
      jwtVerify(token, keys).then(
        ({ payload }) => payload,
        () => undefined,
      ),
  };
}
