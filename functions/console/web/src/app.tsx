import { useErrorBoundary } from "preact/hooks";
import { Route, Router, useLocation } from "preact-iso";
import { at } from "./api/base";
import { session } from "./api/session";
import { Shell } from "./shell";
import { Empty, Notice, Page } from "./ui/page";
import { AllBackups } from "./views/all-backups";
import { ApiReference } from "./views/api-reference";
import { Events } from "./views/events";
import { FailedJobs } from "./views/failed-jobs";
import { Hosts } from "./views/hosts";
import { InstanceFrame } from "./views/instance/frame";
import { Instances } from "./views/instances";
import { NewInstance } from "./views/new-instance";
import { People } from "./views/people";
import { Quotas } from "./views/quotas";
import { RecycleBin } from "./views/recycle-bin";
import { SignIn } from "./views/sign-in";
import { Snapshots } from "./views/snapshots";
import { Template, Templates } from "./views/templates";
import { Volumes } from "./views/volumes";
import { Webhooks } from "./views/webhooks";

export function App() {
  const { path } = useLocation();
  const [crash] = useErrorBoundary();
  if (crash) {
    return (
      <Notice tone="bad">
        The console failed: {String(crash)}.{" "}
        <a href={at("/console")} target="_top">
          Start again
        </a>
      </Notice>
    );
  }
  if (!session.value && path !== at("/console/api")) return <SignIn />;
  // With this key, nothing that was loaded for one project is shown in another.
  return (
    <Shell key={session.value?.token}>
      <Router>
        <Route path={at("/console")} component={Instances} />
        <Route path={at("/console/new")} component={NewInstance} />
        <Route path={at("/console/instances/:id/:tab?")} component={InstanceFrame} />
        <Route path={at("/console/backups")} component={AllBackups} />
        <Route path={at("/console/recycle-bin")} component={RecycleBin} />
        <Route path={at("/console/templates")} component={Templates} />
        <Route path={at("/console/templates/:id")} component={Template} />
        <Route path={at("/console/events")} component={Events} />
        <Route path={at("/console/webhooks")} component={Webhooks} />
        <Route path={at("/console/people")} component={People} />
        <Route path={at("/console/volumes")} component={Volumes} />
        <Route path={at("/console/snapshots")} component={Snapshots} />
        <Route path={at("/console/quotas")} component={Quotas} />
        <Route path={at("/console/hosts")} component={Hosts} />
        <Route path={at("/console/failed-jobs")} component={FailedJobs} />
        <Route path={at("/console/api")} component={ApiReference} />
        <Route default component={NotFound} />
      </Router>
    </Shell>
  );
}

function NotFound() {
  return (
    <Page title="Not found">
      <Empty title="There is no such page">
        <a href={at("/console")}>Go to your instances</a>
      </Empty>
    </Page>
  );
}
