// Vitest runs this before every test file. It lets the wait helpers see whether a check has asserted anything.
import { chai } from "vitest";
import { noteAssertion } from "./eventually.ts";

const assertion = chai.Assertion.prototype;

for (const name of Object.getOwnPropertyNames(assertion).filter((each) => /^to[A-Z]/.test(each))) {
  let matcher = assertion[name];
  // A getter, because a wrapper would replace the test's line at the top of a failure's stack.
  Object.defineProperty(assertion, name, {
    get() {
      noteAssertion();
      return matcher;
    },
    // Vitest assigns its matchers again when it makes a test's own `expect`.
    set(replacement) {
      matcher = replacement;
    },
  });
}
