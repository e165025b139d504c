import type { Option } from "../../ui/field";

/** The weakest first. */
export const ROLES: Option[] = [
  ["reader", "Reader"],
  ["member", "Member"],
  ["admin", "Admin"],
];

export const ROLE_HINT =
  "A reader only looks, and sees no secret. A member changes things. An admin also manages people.";

export const strongest = (names: string[]) => ROLES.findLast(([name]) => names.includes(name));
