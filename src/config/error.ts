/** A setting or binding is wrong. The message names the field and what was expected, never a secret. */
export class ConfigError extends Error {
  override name = "ConfigError";
}
