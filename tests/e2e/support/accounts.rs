//! What root says to manage accounts and sessions, in each engine's own way.

use super::Ledger;

impl Ledger {
    pub async fn create_user(&mut self, (name, password): (&str, &str)) {
        let statement = self.pick([
            format!("CALL mysql.wellhouse_create_user('{name}', '%', '{password}')"),
            format!("CREATE USER {name} IDENTIFIED BY '{password}'"),
            format!("CREATE USER {name} PASSWORD '{password}'"),
        ]);
        let statement = statement.await;
        self.run(&statement).await;
    }

    pub async fn create_role(&mut self, name: &str) {
        let usual = format!("CREATE ROLE {name}");
        let statement =
            self.pick([format!("CALL mysql.wellhouse_create_role('{name}')"), usual.clone(), usual]).await;
        self.run(&statement).await;
    }

    pub async fn limit_connections(&mut self, name: &str, most: u32) {
        let statement = self.pick([
            format!("CALL mysql.wellhouse_alter_user('{name}', '%', 'WITH MAX_USER_CONNECTIONS {most}')"),
            format!("ALTER USER {name} WITH MAX_USER_CONNECTIONS {most}"),
            format!(
                "ALTER ROLE {name} CONNECTION LIMIT {most}; ALTER ROLE {name} SET statement_timeout = '5s'"
            ),
        ]);
        let statement = statement.await;
        self.run(&statement).await;
    }

    pub async fn session_id(&mut self) -> String {
        self.first_value(if matches!(self, Self::Mysql(_)) {
            "SELECT CONCAT(CONNECTION_ID())"
        } else {
            "SELECT pg_backend_pid()"
        })
        .await
    }

    pub async fn end_session(&mut self, id: &str) -> Result<(), String> {
        let verb = if matches!(self, Self::Mysql(_)) {
            "CALL mysql.rds_kill"
        } else {
            "SELECT pg_terminate_backend"
        };
        self.try_run(&format!("{verb}({id})")).await
    }

    async fn pick(&mut self, [mariadb, mysql, postgresql]: [String; 3]) -> String {
        match self.first_value("SELECT VERSION()").await {
            version if version.contains("MariaDB") => mariadb,
            version if version.contains("PostgreSQL") => postgresql,
            _ => mysql,
        }
    }
}
