// simple-peer wants these only as hex, for a debug id and a channel label. Neither is a secret.
module.exports = () => ({ toString: () => Math.random().toString(16).slice(2) })
