import type { Locator, Page } from "playwright-core";

/** The ways in which a user finds the parts of the dashboard's wizard. */
export function formOn(page: Page) {
  const button = (name: string) => page.getByRole("button", { name, exact: true });
  const field = (name: string) => page.locator("form.wizard").getByLabel(name, { exact: true });
  return {
    button,
    field,
    press: (name: string) => button(name).click(),
    fill: (name: string, text: string) => field(name).fill(text),
    pick: (name: string, label: string) => field(name).selectOption({ label }),
    yaml: field("The object as YAML"),
    sees: (text: string | RegExp) => page.getByText(text).first().waitFor(),

    /** Waits for a fault that is tied to the input. */
    async faultAt(input: Locator, text: string | RegExp) {
      const faults = page.locator(`[id="${await input.getAttribute("id")}:faults"]`);
      await faults.getByText(text).waitFor();
    },

    async addEntry(map: string, position: number, key: string, value: string) {
      await button(`Add to ${map}`).click();
      await field(`Key ${position} of ${map}`).fill(key);
      await field(key).fill(value);
    },

    async review() {
      await button("Review").click();
      await page.getByText("The API server accepts this").waitFor();
    },

    async finish(label: "Create" | "Save") {
      await button(label).click();
      await page.waitForURL(/\/resources\//);
    },
  };
}
