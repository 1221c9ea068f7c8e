/** Byte offsets, `end` included. */
export interface ByteRange {
  start: number;
  end: number;
}

/** Reads `Range` against a body of `size` bytes (RFC 9110, 14). Undefined for all but one valid range of bytes. */
export function parseRange(value: string, size: number): ByteRange | "unsatisfiable" | undefined {
  const [, first, last] = /^bytes=[ \t]*(\d*)-(\d*)$/i.exec(value.trim()) ?? [];
  if (first) {
    const start = Number(first);
    const end = last ? Number(last) : Number.POSITIVE_INFINITY;
    if (end < start) return undefined;
    return start < size ? { start, end: Math.min(end, size - 1) } : "unsatisfiable";
  }
  if (!last) return undefined;
  if (Number(last) === 0) return "unsatisfiable";
  return size > 0 ? { start: Math.max(0, size - Number(last)), end: size - 1 } : undefined;
}

/** Whether this range is one that we can cut from a stored body. */
export const isOneByteRange = (value: string): boolean => parseRange(value, 1) !== undefined;
