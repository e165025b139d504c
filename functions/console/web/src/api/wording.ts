// The APIs speak of ids and fields. People know names and labels.

const ID = /'?\b[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}\b'?/g;
const REWORDED: [RegExp, string][] = [
  [/^The field '[^']+'/, "This"],
  [/^(A v|V)olume('s)? '(gigabytes|size|new_size)'/, "The size"],
  [/'(instance\.)?volume\.gigabytes'|'(os-extend\.new_|volume\.)?size'/g, "the size"],
  [/'?\b(keep_days|backup_retention_days)\b'?/g, "the days to keep"],
  [/'?\bdeletion_protection\b'?/g, "deletion protection"],
  [/'?\bprotect_contents\b'?/g, "the protection of its contents"],
  [/'?\b(ttl_seconds|expires_at)\b'?/g, "the expiry"],
  [/'?\bsleep_after_seconds\b'?/g, "the time until it sleeps"],
  [/ Allow that with --change-addresses.*/, ""],
  [
    /^This X-Client-Token was already used.*/,
    "Your earlier attempt did arrive, with the values that it had then. Look for it in the list.",
  ],
];

const names = new Map<string, string>();

/** Notes the names of what has been loaded, for messages that give only an id. */
export function learnNames<T extends { id: string; name?: string | null }>(items: T[]): T[] {
  for (const { id, name } of items) if (name) names.set(id, name);
  return items;
}

export function inPlainWords(message: string): string {
  const plain = REWORDED.reduce((text, [pattern, words]) => text.replace(pattern, words), message);
  const named = plain.replace(ID, (id) => {
    const name = names.get(id.replaceAll("'", ""));
    return name === undefined ? id : `“${name}”`;
  });
  return named.charAt(0).toUpperCase() + named.slice(1);
}

export const nameFor = (id: string) => names.get(id);
