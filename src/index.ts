export type { Explanation } from "./admin/explain/explanation.ts";
export { createApp } from "./app.ts";
export type { PurgeTarget } from "./cache/purge/targets.ts";
export { ConfigError } from "./config/error.ts";
export type { StoredSecret } from "./config/secrets.ts";
export type {
  CacheConfig,
  HookConfig,
  IdentityConfig,
  NamespaceConfig,
  OperationConfig,
  RouteConfig,
} from "./config/types.ts";
export type {
  Cache,
  CacheKey,
  CacheOptions,
  KeyOptions,
  Remembered,
  RememberOptions,
  SetOptions,
} from "./library/cache-types.ts";
export { type CachedOptions, cached } from "./library/cached.ts";
export { type ClearGroupsOptions, clearGroups } from "./library/clear-groups.ts";
export { createCache } from "./library/create-cache.ts";
export type { Background, HostOptions } from "./library/host.ts";
export {
  createPurgeClient,
  type ExplainOptions,
  type PurgeClient,
  type PurgeClientOptions,
  PurgeError,
} from "./library/purge-client.ts";
export { StoreError } from "./store/store.ts";
export type { Duration, Size } from "./util/units.ts";
