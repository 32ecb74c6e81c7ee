exports.Buffer = { from: (arrayBuffer) => new Uint8Array(arrayBuffer) }
