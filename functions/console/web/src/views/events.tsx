import { EventLog } from "../parts/event-log";
import { Page } from "../ui/page";

export function Events() {
  return (
    <Page title="Events" about="Who did what in this project, and what the service did by itself.">
      <EventLog />
    </Page>
  );
}
