import { effect, signal } from "@preact/signals";

export interface Session {
  token: string;
  user: { id: string; name: string };
  project: { id: string; name: string };
  role: "reader" | "member" | "admin";
  isOperator: boolean;
}

const KEY = "wellhouse.session.2";

/** It lasts as long as the tab. In a cookie, the browser would send it for other sites too. */
export const session = signal<Session | null>(JSON.parse(sessionStorage.getItem(KEY) ?? "null"));

/** Why the last session ended, unless its user signed out. */
export const endReason = signal("");

export function endSession(reason: string) {
  endReason.value = reason;
  session.value = null;
}

export const canChange = () => session.value?.role !== "reader";

/** Passwords that this page has set, by instance and `name@host`. No API can show them again. */
export const knownPasswords = signal<Record<string, string>>({});

export function rememberPassword(instance: string, user: string, password: string) {
  knownPasswords.value = { ...knownPasswords.value, [`${instance}/${user}`]: password };
}

effect(() => {
  sessionStorage.setItem(KEY, JSON.stringify(session.value));
  knownPasswords.value = {};
});
