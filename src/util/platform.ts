export const ON_WORKERD = globalThis.navigator?.userAgent === "Cloudflare-Workers";
