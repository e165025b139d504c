const DATE = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "medium" });
const NUMBER = new Intl.NumberFormat(undefined, { maximumFractionDigits: 2 });

/** The APIs' times are UTC, often with no zone or with one that not every browser reads. */
export const milliseconds = (time: string) => Date.parse(`${time.replace(/(\+00:?00|Z)$/, "")}Z`);

export const when = (time: string | number) =>
  DATE.format(typeof time === "string" ? milliseconds(time) : time);

export const number = (value: number) => NUMBER.format(value);

export const gigabytes = (count: number) => `${number(count)} GB`;

export const megabytes = (count: number) => (count >= 1024 ? gigabytes(count / 1024) : `${number(count)} MB`);

export const counted = (count: number, noun: string) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

/** In the largest unit that it has one of. */
export function duration(seconds: number) {
  const units = [
    [86_400, "day"],
    [3600, "hour"],
    [60, "minute"],
  ] as const;
  const [length, unit] = units.find(([length]) => seconds >= length) ?? [1, "second"];
  return counted(seconds / length, unit);
}

export const sentence = (words: string) => words.charAt(0).toUpperCase() + words.slice(1);

export const shellWord = (text: string) =>
  /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;

/** `crypto.randomUUID` is missing without HTTPS. */
export function randomText() {
  const alphabet = "abcdefghjklmnpqrstuvwxyz23456789";
  return Array.from(crypto.getRandomValues(new Uint8Array(24)), (byte) => alphabet[byte % 32]).join("");
}

/** It passes every API's rules, and needs no escaping anywhere. */
export const newPassword = () => `Wh1-${randomText()}`;
