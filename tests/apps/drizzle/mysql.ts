import { int, json, mysqlTable, varchar } from "drizzle-orm/mysql-core";

export const authors = mysqlTable("authors", {
  id: int().autoincrement().primaryKey(),
  name: varchar({ length: 100 }).notNull().unique(),
});

export const books = mysqlTable("books", {
  id: int().autoincrement().primaryKey(),
  author: int().references(() => authors.id),
  tags: json(),
});
