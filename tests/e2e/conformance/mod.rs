//! What an engine must do. Every case takes the engine and runs unchanged on each: where their SQL differs, it is the
//! support code that knows. The suites of failovers and faults state the rest.

pub mod administration;
pub mod contents;
mod durability;
mod parameters;
mod workload;

use wellhouse_model::engine::Product::{Mysql, Postgresql};

use crate::support::*;

macro_rules! cases {
    ($engine:expr; $($module:ident :: $case:ident,)*) => {$(
        #[tokio::test]
        async fn $case() {
            crate::conformance::$module::$case($engine).await;
        }
    )*};
}

macro_rules! core {
    ($($name:ident: $engine:expr,)*) => {$(
        mod $name {
            use super::*;

            cases! { $engine;
                contents::it_serves_databases_and_users_over_tls_and_keeps_root_from_the_host,
                administration::root_manages_users_in_sql_and_the_api_tells_the_truth,
                workload::it_tells_what_is_slow_and_who_blocks_whom,
                durability::it_is_backed_up_verified_and_restored_to_a_time,
                durability::a_lost_primary_loses_no_acknowledged_row_and_its_replica_follows_the_next,
            }
        }
    )*};
}

macro_rules! whole {
    ($($name:ident: $engine:expr,)*) => {$(
        mod $name {
            use super::*;

            cases! { $engine;
                contents::names_and_passwords_stay_text,
                contents::it_logs_and_is_measured,
                contents::no_two_instances_share_a_secret,
                parameters::a_parameter_that_is_put_back_follows_the_flavor_again,
                administration::a_dump_of_every_database_loads,
                administration::a_change_stream_is_read_and_cannot_pass_for_the_standby,
                parameters::every_parameter_reaches_its_server_at_both_ends_of_its_range,
            }

            #[test]
            fn the_core_holds_in_full_isolation() {
                fully_isolated(async || {
                    contents::it_serves_databases_and_users_over_tls_and_keeps_root_from_the_host($engine).await;
                    workload::it_tells_what_is_slow_and_who_blocks_whom($engine).await;
                    durability::it_is_backed_up_verified_and_restored_to_a_time($engine).await;
                    durability::a_lost_primary_loses_no_acknowledged_row_and_its_replica_follows_the_next($engine).await;
                });
            }

            #[test]
            fn it_fits_the_smallest_flavor() {
                fully_isolated(async || durability::it_fits_the_smallest_flavor($engine).await);
            }
        }
    )*};
}

mod core {
    use super::*;

    core! {
        mariadb: MARIADB,
        mysql_8_4: MYSQL,
        postgresql: POSTGRESQL,
    }
}

mod other_series {
    use super::*;

    core! {
        mysql_8_0: Engine::installed(Mysql, "8.0"),
        postgresql_14: Engine::installed(Postgresql, "14"),
        postgresql_15: Engine::installed(Postgresql, "15"),
        postgresql_16: Engine::installed(Postgresql, "16"),
        postgresql_17: Engine::installed(Postgresql, "17"),
        postgresql_18: Engine::installed(Postgresql, "18"),
    }
}

mod rest {
    use super::*;

    whole! {
        mariadb: MARIADB,
        mysql_8_4: MYSQL,
        postgresql: POSTGRESQL,
    }
}
