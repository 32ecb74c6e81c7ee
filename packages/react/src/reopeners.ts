import type { Space } from '@kadweb/spaces'

/**
 * How to open each space of `useSpace` once more. Two links to a space have one room, which must outlast
 * whichever closes first. `useRoom` looks here, so that an app without spaces does not bundle them.
 */
export const reopeners = /* @__PURE__ */ new WeakMap<Space, () => Promise<Space>>()
