import { request, type Schemas } from "./client";
import { endSession, session } from "./session";

const TOKENS = "/identity/v3/auth/tokens";
const ROLES = ["admin", "member"] as const;

async function logIn(auth: Schemas["V3Auth"]) {
  const response = await request("post", TOKENS, { auth });
  const { token }: Schemas["TokenReply"] = await response.json();
  if (!token.project) throw new Error("The login opened no project.");
  session.value = {
    token: response.headers.get("X-Subject-Token") ?? "",
    user: token.user,
    project: token.project,
    role: ROLES.find((role) => token.roles.some(({ name }) => name === role)) ?? "reader",
    isOperator: token.is_admin_project,
  };
}

export function signIn(name: string, password: string) {
  return logIn({ identity: { methods: ["password"], password: { user: { name, password } } } });
}

export async function switchProject(id: string) {
  const old = session.value?.token ?? "";
  await logIn({ identity: { methods: ["token"], token: { id: old } }, scope: { project: { id } } });
  await revoke(old);
}

/** If the token cannot be revoked, the user stays signed in and is told why. */
export async function signOut() {
  await revoke(session.value?.token ?? "");
  endSession("");
}

function revoke(token: string) {
  return request("delete", TOKENS, undefined, { "X-Subject-Token": token });
}
