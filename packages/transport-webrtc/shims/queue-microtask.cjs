// The real package reads `global` when there is no `window`, which throws in a worker.
module.exports = (task) => queueMicrotask(task)
