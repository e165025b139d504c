import { at } from "../api/base";
import { signIn } from "../api/login";
import { endReason } from "../api/session";
import { Field } from "../ui/field";
import { Form } from "../ui/form";
import { Notice, Page } from "../ui/page";

export function SignIn() {
  return (
    <main class="sign-in">
      <img src={at("/console/files/icon.svg")} alt="" />
      <Page title="Sign in" about="to your Wellhouse databases and volumes">
        {endReason.value && <Notice tone="warning">{endReason.value}</Notice>}
        <div class="card">
          <Form submit="Sign in" onSubmit={(value) => signIn(value("user"), value("password"))}>
            <Field name="user" label="User" autocomplete="username" autofocus />
            <Field
              name="password"
              label="Password"
              type="password"
              autocomplete="current-password"
              blame={/credentials/}
            />
          </Form>
        </div>
        <small class="muted">
          On your own machine, the passwords of <code>demo</code> and <code>admin</code> are in the{" "}
          <code>credentials.json</code> that <code>wellhouse up</code> names.
        </small>
        <a href={at("/console/api")}>Browse the API</a>
      </Page>
    </main>
  );
}
