// An origin writes its own address into redirects and links. A client that followed them would leave the cache.
import { replaceSetCookie } from "./cookies.ts";

/** Fields that name a site as a party, and not as a place to go. */
const NAMES_A_PARTY = /^(access-control-|timing-allow-origin$|content-security-policy|permissions-policy$)/;

/** A URL that stands by itself. One in the query of another, such as a `redirect_uri`, is that other's data. */
const ABSOLUTE = /(^|[\s<"']|^\d+ ?[;,] ?url=)((?:https?:)?\/\/[^\s/?#<>"',;]+)([^\s?#<>"']*)/gi;

/** Where a reference may be a path alone. */
const PATH_ALONE: Record<string, RegExp> = {
  location: /^()(\/(?!\/)[^?#]*)/,
  "content-location": /^()(\/(?!\/)[^?#]*)/,
  link: /(<)(\/(?!\/)[^?#<>]*)/g,
  refresh: /^(\d+ ?[;,] ?url=["']?)(\/(?!\/)[^?#"']*)/i,
};

const isBelow = (path: string, base: string) => `${path}/`.startsWith(`${base}/`);

/** Rewrites what names the origin in a response's fields, to the address at which a client reached the cache. */
export class Relocation {
  /** The public scheme, host and mount. */
  readonly to: string;
  readonly #origin: URL;
  readonly #basePath: string;
  readonly #public: URL;
  readonly #mount: string;

  constructor(originBase: string, requestUrl: URL, mount: string) {
    this.to = requestUrl.origin + mount;
    this.#origin = new URL(originBase);
    this.#basePath = this.#origin.pathname.replace(/\/$/, "");
    this.#public = new URL(requestUrl.origin);
    this.#mount = mount;
  }

  apply(headers: Headers): void {
    const changes = [...headers].flatMap(([name, value]) => {
      const moved = name === "set-cookie" || NAMES_A_PARTY.test(name) ? value : this.#field(name, value);
      return moved === value ? [] : [[name, moved] as const];
    });
    for (const [name, value] of changes) headers.set(name, value);
    if (headers.has("set-cookie")) replaceSetCookie(headers, headers.getSetCookie().map(this.cookie, this));
  }

  #field(name: string, value: string): string {
    const alone = Object.hasOwn(PATH_ALONE, name) ? PATH_ALONE[name] : undefined;
    const paths = alone ? value.replace(alone, (_, lead, path) => lead + this.#pathAlone(path)) : value;
    return paths.replace(ABSOLUTE, (whole, lead: string, site: string, path: string) => {
      // An origin behind a proxy often takes the scheme from X-Forwarded-Proto and the host from its own name.
      const named = `${this.#origin.protocol}${site.slice(site.indexOf("//")).replace(/:(80|443)$/, "")}`;
      const isOrigin = URL.canParse(named) && new URL(named).origin === this.#origin.origin;
      if (!isOrigin || !isBelow(path, this.#basePath)) return whole;
      return lead + this.to + path.slice(this.#basePath.length);
    });
  }

  /** An origin may know of the mount, and write paths as its clients see them. */
  #pathAlone(path: string): string {
    const isPublic = this.#mount.length > this.#basePath.length && isBelow(path, this.#mount);
    if (isPublic || !isBelow(path, this.#basePath)) return path;
    const moved = this.#mount + path.slice(this.#basePath.length) || "/";
    // Without its base, `/v1//host` would name another host.
    return /^\/[/\\]/.test(moved) ? this.#public.origin + moved : moved;
  }

  /** A browser refuses a cookie for another host than the one that it asked, and sends none outside its path. */
  cookie(line: string): string {
    const [pair, ...attributes] = line.split(";");
    const { hostname } = this.#origin;
    const moved = attributes.map((attribute) => {
      const [, lead = "", name = "", value = ""] = /^(\s*(domain|path)=)(.*)$/i.exec(attribute) ?? [];
      if (name.toLowerCase() === "path") return value === "/" ? attribute : lead + this.#pathAlone(value);
      const named = value.trim().replace(/^\./, "").toLowerCase() === hostname;
      const covers = `.${this.#public.hostname}`.endsWith(`.${hostname}`);
      return named && !covers ? lead + this.#public.hostname : attribute;
    });
    return [pair, ...moved].join(";");
  }
}
