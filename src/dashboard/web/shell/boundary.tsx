import { Component, type ReactNode } from "react";
import { problemOf } from "../api.ts";
import { Button } from "../ui/controls.tsx";
import { Notice } from "../ui/notices.tsx";
import { Page } from "../ui/page.tsx";

/** Shows what went wrong in place of what could not be drawn. */
export class Boundary extends Component<{ children: ReactNode }, { message?: string }> {
  override state: { message?: string } = {};

  static getDerivedStateFromError(error: unknown): { message: string } {
    return { message: problemOf(error).message };
  }

  override render(): ReactNode {
    if (this.state.message === undefined) return this.props.children;
    const reload = <Button label="Reload" onClick={() => location.reload()} />;
    return (
      <Page title="Something went wrong" actions={reload}>
        <Notice tone="bad" title="This page could not be shown">
          {this.state.message}
        </Notice>
      </Page>
    );
  }
}
