import type { ReactNode } from "react";
import { Route, Switch } from "wouter";
import { Shell } from "./shell.tsx";
import { Empty } from "./ui/notices.tsx";
import { Page } from "./ui/page.tsx";

export function App(): ReactNode {
  return (
    <Shell>
      <Switch>
        {/* overview and pods */}

        {/* resources */}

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
