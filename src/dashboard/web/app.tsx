import { lazy, type ReactNode } from "react";
import { Route, Switch } from "wouter";
import { NodePage } from "./overview/node-page.tsx";
import { OverviewPage } from "./overview/overview-page.tsx";
import { PodPage } from "./overview/pod-page.tsx";
import { PodsPage } from "./overview/pods-page.tsx";
import { DetailRoute, KindsPage, ListRoute } from "./resources/routes.tsx";
import { Shell } from "./shell.tsx";
import { Empty } from "./ui/notices.tsx";
import { Page } from "./ui/page.tsx";

// Most visits need none of the form's libraries.
const FormPage = lazy(() => import("./form/form-page.tsx"));

export function App(): ReactNode {
  return (
    <Shell>
      <Switch>
        <Route path="/" component={OverviewPage} />
        <Route path="/nodes/:name">{({ name }) => <NodePage name={name} />}</Route>
        <Route path="/pods" component={PodsPage} />
        <Route path="/pods/:namespace/:name">{(pod) => <PodPage {...pod} />}</Route>

        <Route path="/resources" component={KindsPage} />
        <Route path="/resources/:kind" component={ListRoute} />
        <Route path="/resources/:kind/:namespace/:name" component={DetailRoute} />

        <Route path="/create/:kind" component={FormPage} />
        <Route path="/edit/:kind/:namespace/:name" component={FormPage} />

        <Route>
          <Page title="No such page">
            <Empty title="Nothing is at this address">Search, or choose a page from the menu.</Empty>
          </Page>
        </Route>
      </Switch>
    </Shell>
  );
}
