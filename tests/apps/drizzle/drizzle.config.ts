const { DIALECT, USER, PASSWORD, HOST, PORT } = process.env;

export default {
  dialect: DIALECT,
  schema: `${DIALECT}.ts`,
  dbCredentials: { host: HOST, port: Number(PORT), user: USER, password: PASSWORD, database: "app", ssl: {} },
};
