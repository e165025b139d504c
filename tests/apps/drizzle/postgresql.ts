import { sql } from "drizzle-orm";
import { integer, pgEnum, pgPolicy, pgTable, serial, text } from "drizzle-orm/pg-core";

export const state = pgEnum("state", ["draft", "published"]);

export const authors = pgTable("authors", { id: serial().primaryKey(), name: text().notNull().unique() });

export const books = pgTable(
  "books",
  { id: serial().primaryKey(), author: integer().references(() => authors.id), state: state() },
  () => [pgPolicy("published", { using: sql`state = 'published'` })],
);
