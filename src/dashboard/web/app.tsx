import type { ReactNode } from "react";
import { Route, Switch } from "wouter";
import { DetailRoute, KindsPage, ListRoute } from "./resources/routes.tsx";
import { Shell } from "./shell.tsx";
import { Empty } from "./ui/notices.tsx";
import { Page } from "./ui/page.tsx";

export function App(): ReactNode {
  return (
    <Shell>
      <Switch>
        {/* overview and pods */}

        <Route path="/resources" component={KindsPage} />
        <Route path="/resources/:kind" component={ListRoute} />
        <Route path="/resources/:kind/:namespace/:name" component={DetailRoute} />

        {/* forms */}

        <Route>
          <Page title="No such page">
            <Empty title="Nothing is at this address">Search, or choose a page from the menu.</Empty>
          </Page>
        </Route>
      </Switch>
    </Shell>
  );
}
