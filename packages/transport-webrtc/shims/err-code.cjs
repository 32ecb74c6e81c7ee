// Nothing reads simple-peer's error codes.
module.exports = (error) => error
