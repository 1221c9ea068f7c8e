const MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split(" ");
const WEEKDAY = "(?:mon|tue|wed|thu|fri|sat|sun)";
const TIME = String.raw`(?<hour>\d\d):(?<minute>\d\d):(?<second>\d\d)`;

// IMF-fixdate, RFC 850 and asctime (RFC 9110, 5.6.7), without regard to case (RFC 9111, 4.2).
const FORMATS = [
  String.raw`${WEEKDAY}, (?<day>\d\d) (?<month>\w{3}) (?<year>\d{4}) ${TIME} GMT`,
  String.raw`(?:mon|tues|wednes|thurs|fri|satur|sun)day, (?<day>\d\d)-(?<month>\w{3})-(?<year>\d\d) ${TIME} GMT`,
  String.raw`${WEEKDAY} (?<month>\w{3}) (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`,
].map((format) => new RegExp(`^${format}$`, "i"));

/** An HTTP date in milliseconds since the epoch. `now` places a two-digit year. */
export function parseDate(value: string | null, now: number): number | undefined {
  const parts = value && FORMATS.find((format) => format.test(value))?.exec(value)?.groups;
  if (!parts) return undefined;
  const [day = 0, hour = 0, minute = 0, second = 0] = [parts.day, parts.hour, parts.minute, parts.second].map(
    Number,
  );
  const month = MONTHS.indexOf(parts.month?.toLowerCase() ?? "");
  let year = Number(parts.year);
  if (parts.year?.length === 2) {
    const latest = new Date(now).getUTCFullYear() + 50;
    year = latest - ((latest - year) % 100);
  }
  const midnight = new Date(0);
  midnight.setUTCFullYear(year, month, day);
  if (month < 0 || midnight.getUTCDate() !== day || hour > 23 || minute > 59 || second > 60) return undefined;
  return midnight.getTime() + ((hour * 60 + minute) * 60 + second) * 1000;
}
