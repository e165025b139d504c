use wellhouse_model::ProjectId;
use wellhouse_model::identity::{Project, User};
use wellhouse_store::{Store, Stored, keys};

use super::*;
use crate::{Services, TABLE_FILE};

struct Plane {
    store: Store,
    shipper: Shipper,
    _parts: (Services, tempfile::TempDir),
}

fn key() -> MasterKey {
    MasterKey::new(&[7; 32]).unwrap()
}

fn replica(s3: &Services) -> Replica {
    Replica::new(Bucket::new(&s3.aws, &s3.bucket).unwrap(), key())
}

/// On the bucket's copy, if there is one. It waits for no predecessor.
async fn start(s3: &Services, earlier: Option<&Plane>) -> anyhow::Result<Plane> {
    let (directory, replica, lease) = (tempfile::tempdir()?, replica(s3), Lease::default());
    let predecessor = earlier.map(|plane| Predecessor::released(plane.shipper.claim.clone()));
    let (claim, file) = (Claim::after(predecessor.as_ref()), directory.path().join(TABLE_FILE));
    replica.take_over(&claim, predecessor.as_ref()).await?;
    if earlier.is_some() {
        replica.restore(&file).await?;
    }
    let changes = Arc::new(ChangeLog::open(&file, &key())?);
    let services = Services::start_shipped(
        directory.path(),
        (&s3.bucket, s3.aws.clone()),
        (changes.clone(), lease.clone()),
    )
    .await?;
    let shipper = replica.start_shipping(claim, changes, lease, directory.path().join("scratch")).await?;
    Ok(Plane { store: Store::new(&services.aws, &services.table), shipper, _parts: (services, directory) })
}

impl Plane {
    async fn add(&self, name: &str) -> wellhouse_model::Result<()> {
        self.store
            .save(&mut Stored::new(User::new(
                wellhouse_model::UserId::named(name),
                name.into(),
                String::new(),
            )))
            .await
    }

    /// From an index.
    async fn names(&self) -> String {
        self.store.list(keys::all_users()).await.unwrap().into_iter().map(|user| user.name).collect()
    }
}

#[tokio::test]
async fn the_copy_has_what_was_shipped_across_snapshots_and_a_successor_stops_its_writer() {
    let directory = tempfile::tempdir().unwrap();
    let s3 = Services::start(directory.path(), None).await.unwrap();
    let first = start(&s3, None).await.unwrap();
    assert!(start(&s3, None).await.is_err_and(|error| error.to_string().contains("Another control plane")));
    first.add("a").await.unwrap();
    first.add("b").await.unwrap();
    first.shipper.ship(false).await.unwrap();
    first.add("c").await.unwrap();
    first.shipper.send_snapshot().await.unwrap();
    first.store.discard(keys::user(wellhouse_model::UserId::named("b"))).await.unwrap();
    first
        .store
        .save(&mut Stored::new(Project { id: ProjectId::random(), name: "in the clear".into() }))
        .await
        .unwrap();
    first.shipper.changes.set_keyring("rotated").unwrap();
    first.shipper.ship(false).await.unwrap();
    let Shipper { archive, claim, .. } = &first.shipper;
    snapshot::remove_older(archive, &claim.folder(), &claim.key()).await.unwrap();
    assert_eq!(archive.list("").await.unwrap().len(), 4);
    first.add("d").await.unwrap();

    let second = start(&s3, Some(&first)).await.unwrap();
    assert_eq!(
        (second.names().await.as_str(), second.shipper.changes.keyring().unwrap().unwrap().expose()),
        ("ac", "rotated")
    );
    assert!(!first.shipper.ship(false).await.unwrap() && first.add("e").await.is_err());
    snapshot::remove_older(archive, &claim.folder(), &claim.key()).await.unwrap();
    second.add("f").await.unwrap();
    second.shipper.release().await.unwrap();
    assert!(second.add("g").await.is_err() && replica(&s3).predecessor().await.unwrap().is_some());
    assert_eq!(start(&s3, Some(&second)).await.unwrap().names().await, "acf");

    let stranger = Replica::new(Bucket::new(&s3.aws, &s3.bucket).unwrap(), MasterKey::new(&[8; 32]).unwrap());
    assert!(stranger.predecessor().await.is_err_and(|error| error.to_string().contains("does not open")));
}

#[tokio::test]
async fn a_gap_in_the_log_is_refused_and_a_repeat_is_not() {
    let directory = tempfile::tempdir().unwrap();
    let s3 = Services::start(directory.path(), None).await.unwrap();
    let first = start(&s3, None).await.unwrap();
    let Shipper { archive, claim, changes, next, .. } = &first.shipper;
    for name in ["a", "b"] {
        first.add(name).await.unwrap();
        // As if its answer had been lost.
        let file = LogFile { batch: changes.unshipped().unwrap(), is_last: false };
        file.put(archive, &claim.folder(), next.fetch_add(1, Ordering::SeqCst)).await.unwrap();
        first.shipper.ship(false).await.unwrap();
    }
    archive.delete(vec![LogFile::name(&claim.folder(), 1)]).await.unwrap();
    replica(&s3).restore(&directory.path().join("whole")).await.unwrap();
    archive.delete(vec![LogFile::name(&claim.folder(), 2)]).await.unwrap();
    let refusal = replica(&s3).restore(&directory.path().join("torn")).await.unwrap_err();
    assert!(refusal.to_string().contains("lacks a log file") && !directory.path().join("torn").exists());
}

#[tokio::test]
async fn an_emptied_folder_gets_no_lease_until_it_has_a_table_again() {
    let directory = tempfile::tempdir().unwrap();
    let s3 = Services::start(directory.path(), None).await.unwrap();
    let first = start(&s3, None).await.unwrap();
    first.add("a").await.unwrap();
    let shipper = &first.shipper;
    shipper.archive.delete(shipper.archive.list("").await.unwrap()).await.unwrap();
    assert!(shipper.ship(false).await.is_err() && shipper.ship(false).await.is_err());
    let shipped_again = async {
        while shipper.ship(false).await.is_err() {
            sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::select! {
        never = shipper.keep_snapshots_fresh() => match never {},
        shipped = timeout(Duration::from_secs(60), shipped_again) => shipped.unwrap(),
    }
    assert_eq!(start(&s3, Some(&first)).await.unwrap().names().await, "a");
}

#[tokio::test]
async fn a_recovery_that_came_to_nothing_leaves_the_bucket_to_the_original() {
    let directory = tempfile::tempdir().unwrap();
    let s3 = Services::start(directory.path(), None).await.unwrap();
    let first = start(&s3, None).await.unwrap();
    first.shipper.release().await.unwrap();
    let (replica, own) = (replica(&s3), [first.shipper.claim.clone()]);
    let earlier = replica.predecessor().await.unwrap();
    replica.take_over(&Claim::after(earlier.as_ref()), earlier.as_ref()).await.unwrap();
    assert!(replica.predecessor().await.unwrap().unwrap().among(&own).is_some());
}
