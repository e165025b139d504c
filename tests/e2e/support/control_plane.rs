//! The control plane inside the test's own process, where the test can come between its parts. The agents and
//! servers are processes as ever. It needs a runtime with several threads.

use rustix::process::Signal;
use serde_json::json;
use tokio::task::JoinSet;
use wellhouse_local::routes::Function;
use wellhouse_local::{Functions, Gateway, Services, iam, poll_queue, run_clock};
use wellhouse_service::{Deployment, Service};
use wellhouse_store::Store;
use wellhouse_sys::files;
use wellhouse_sys::process::Lock;

use super::{Api, Engine, FlakyBucket, Proxy, Stack, engines, signal, text, until};

pub struct ControlPlane {
    pub stack: Stack,
    /// Every function's calls pass through it.
    pub proxy: Proxy,
    pub bucket: FlakyBucket,
    /// These three go round the proxy.
    pub service: Service,
    /// It has only the worker's rights.
    pub worker: Service,
    pub store: Store,
    proxied: Deployment,
    functions: Functions,
    workers: JoinSet<()>,
    scheduler: JoinSet<()>,
    _gateway: JoinSet<()>,
    _held: (Services, Lock),
}

impl ControlPlane {
    /// `up` sets the directory up, and then makes way. No worker or scheduler is running yet.
    pub async fn start(flags: &[&str]) -> Self {
        Self::start_with(flags, async |_, _| ()).await.0
    }

    /// Its hosts have those engines, also if they are not the system's.
    pub async fn having(engines: &[Engine], flags: &[&str]) -> Self {
        Self::launch(engines, flags, async |_, _| ()).await.0
    }

    /// `adjust` can change the deployment that the functions get.
    pub async fn start_with<T>(
        flags: &[&str],
        adjust: impl AsyncFnOnce(&Stack, &mut Deployment) -> T,
    ) -> (Self, T) {
        Self::launch(&engines(), flags, adjust).await
    }

    async fn launch<T>(
        engines: &[Engine],
        flags: &[&str],
        adjust: impl AsyncFnOnce(&Stack, &mut Deployment) -> T,
    ) -> (Self, T) {
        let listen = format!("--listen={}:0", super::unshared_loopback_address());
        let mut stack = Stack::having(engines, &[flags, &[&listen]].concat()).await;
        let (earlier, directory, hosts) =
            (stack.deployment(), stack.directory(), stack.admin(&["host", "list"]).await);
        assert!(stack.stop(Signal::TERM).await);

        let lock = Lock::take(&directory.join("up.pid")).unwrap().unwrap();
        let services = Services::start(&directory.join("aws"), Some(&stack.template())).await.unwrap();
        let deployment =
            Deployment { aws: services.aws.clone(), queue_url: services.queue_url.clone(), ..earlier };
        files::write_state(&directory.join("running.json"), &json!({"deployment": deployment})).unwrap();
        let (proxy, mut proxied) = Proxy::before(&deployment).await;
        let bucket = FlakyBucket::before(&mut proxied).await;
        let adjusted = adjust(&stack, &mut proxied).await;
        let functions = Functions::in_process(|function| Service::new(&iam::as_function(&proxied, function)));
        let (gateway, mut others) = (Gateway::new(functions.clone(), &stack.url).unwrap(), JoinSet::new());
        let listener = tokio::net::TcpListener::bind(stack.url.trim_start_matches("http://")).await.unwrap();
        gateway.open();
        others.spawn(async move { match gateway.serve(listener).await {} });

        let (service, store) = (Service::new(&deployment), Store::new(&deployment.aws, &deployment.table));
        let restarted = chrono::Utc::now();
        hosts.iter().for_each(|host| stack.restart_agent(&text(&host["zone"])));
        until("every host reports", async || {
            let fleet = service.fleet().await.unwrap();
            fleet.iter().all(|host| {
                host.last_heartbeat.as_ref().is_some_and(|last_heartbeat| last_heartbeat.heard > restarted)
            })
        })
        .await;
        let workers = JoinSet::new();
        let plane = Self {
            stack,
            proxy,
            bucket,
            service,
            worker: Service::new(&iam::as_function(&deployment, Function::Worker)),
            store,
            proxied,
            functions,
            workers,
            scheduler: JoinSet::new(),
            _gateway: others,
            _held: (services, lock),
        };
        (plane, adjusted)
    }

    pub fn proxied_service(&self) -> Service {
        Service::new(&self.proxied)
    }

    pub fn start_scheduler(&mut self) {
        let functions = self.functions.clone();
        self.scheduler.spawn(async move { match run_clock(&functions, None).await {} });
    }

    pub fn stop_scheduler(&mut self) {
        self.scheduler = JoinSet::new();
    }

    /// Those that were running end wherever they are, and record nothing.
    pub fn replace_workers(&mut self) {
        let (deployment, functions) = (self.proxied.clone(), self.functions.clone());
        self.workers = JoinSet::new();
        self.workers.spawn(async move { match poll_queue(&deployment, &functions).await {} });
    }

    pub async fn await_idle(&self) {
        until("no job is open", async || self.service.open_jobs().await.unwrap().is_empty()).await;
    }

    /// Waits until the audit finds nothing. A server that was killed may still be coming back.
    pub async fn await_sound(&self, context: &str) {
        self.await_idle().await;
        let started = std::time::Instant::now();
        loop {
            self.await_idle().await;
            let findings = self.service.audit().await.unwrap();
            if findings.is_empty() {
                return;
            }
            assert!(started.elapsed().as_secs() < 45, "{context}: {findings:#?}");
        }
    }

    /// Deletes all that the project has, in whatever order works, and checks that its quota has come back.
    pub async fn empty(&self, api: &Api) {
        let lists = ["instances", "backups", "/v1/snapshots", "/v1/volumes"];
        until("the project is empty", async || {
            let mut is_empty = true;
            for list in lists {
                for item in api.all(list).await {
                    let path = format!("{list}/{}", text(&item["id"]));
                    if list == "/v1/volumes" {
                        api.post(&format!("{path}/action"), json!({"os-terminate_connection": null})).await;
                    }
                    let reply = api.delete(&path).await;
                    assert!(reply.status < 500, "{reply:?}");
                    is_empty = false;
                }
            }
            self.await_idle().await;
            is_empty
        })
        .await;
        let blocks = super::Storage(api.clone()).gigabytes_used().await;
        assert_eq!((api.usage().await, blocks), ((0, 0), json!(0)));
    }
}

impl Drop for ControlPlane {
    /// The stack ends the servers. Without `up`, nothing else would end these.
    fn drop(&mut self) {
        for name in ["agent.pid", "warden.pid"] {
            self.stack.pids(name).into_iter().for_each(|pid| signal(pid, Signal::KILL));
        }
    }
}
