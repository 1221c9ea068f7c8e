// What a route does with its groups: a read fills them, and a write clears them.
import type { RouteSettings } from "../../config/route-schema.ts";
import { isSafe } from "../../http/methods.ts";

export const fills = ({ bypass, methods, cacheBody }: RouteSettings): boolean =>
  !bypass && (cacheBody || (methods?.includes("GET") ?? true));

export const takesWrites = ({ methods }: RouteSettings): boolean =>
  methods?.some((method) => !isSafe(method)) ?? true;
