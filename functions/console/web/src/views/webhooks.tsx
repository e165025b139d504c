import { get, type Schemas, send } from "../api/client";
import { useResource } from "../api/use-resource";
import { when } from "../text";
import { attempt, notify } from "../ui/activity";
import { Button } from "../ui/button";
import { ConfirmButton } from "../ui/confirm";
import { Copyable } from "../ui/copy";
import { DialogButton } from "../ui/dialog";
import { Field } from "../ui/field";
import { Form, type Values } from "../ui/form";
import { Empty, Loaded, Page } from "../ui/page";
import { Status } from "../ui/status";
import { Table } from "../ui/table";

type Webhook = Schemas["WebhookView"];

async function create(value: Values) {
  const fields = {
    name: value("name"),
    url: value("url"),
    events: value("events")
      .split(/[\s,]+/)
      .filter(Boolean),
  };
  const { webhook } = await send("post", "/v1.0/{project}/webhooks", {}, { webhook: fields });
  return (
    <Copyable
      label="The secret that signs its deliveries. It is shown only now"
      text={webhook.secret ?? ""}
    />
  );
}

export function Webhooks() {
  const add = (
    <DialogButton label="New webhook" look="primary">
      <Form submit="Create webhook" onSubmit={create}>
        <Field name="name" label="Name" blame={/name|exists/} />
        <Field
          name="url"
          label="URL"
          hint="Slack's incoming webhooks work as they are."
          blame={/url|address|network|resolve/}
        />
        <Field
          name="events"
          label="Events"
          hint="Such as warnings, instance.delete or backup.*. Use * for all."
          blame={/event/}
          initial="warnings"
        />
      </Form>
    </DialogButton>
  );
  return (
    <Page title="Webhooks" about="Where this project's events are sent." actions={add}>
      <Loaded
        from={useResource(
          () => get("/v1.0/{project}/webhooks", {}),
          [],
          () => 2000,
        )}
      >
        {({ webhooks }) => (
          <Table
            rows={webhooks}
            id={({ id }) => id}
            columns={{
              Name: ({ name, origin }) => (
                <>
                  <strong>{name}</strong>
                  <small class="muted">{origin}</small>
                </>
              ),
              Status: (webhook) => <Deliveries {...webhook} />,
              Events: ({ events }) => events.join(", "),
            }}
            actions={(webhook) => <Actions {...webhook} />}
            empty={
              <Empty title="No webhooks yet">
                With one, you hear of a failover or a failed backup at once.
              </Empty>
            }
          />
        )}
      </Loaded>
    </Page>
  );
}

function Deliveries({ last_error, last_delivery }: Webhook) {
  if (last_error) return <Status of={["Failing", "bad"]} reason={last_error} />;
  return last_delivery ? (
    <Status of={["Delivered", "good"]} reason={when(last_delivery)} />
  ) : (
    <Status of={["Nothing sent yet", "idle"]} />
  );
}

function Actions({ id: webhook, name }: Webhook) {
  const test = async () => {
    await send("post", "/v1.0/{project}/webhooks/{webhook}/test", { webhook });
    notify("A test event is queued. The status will say whether it arrives");
  };
  return (
    <>
      <Button label="Test" look="quiet" onPress={() => attempt(test)} />
      <ConfirmButton
        label="Delete"
        title={`Delete ${name}`}
        look="quiet"
        action={() => send("delete", "/v1.0/{project}/webhooks/{webhook}", { webhook })}
      >
        It gets no more events.
      </ConfirmButton>
    </>
  );
}
