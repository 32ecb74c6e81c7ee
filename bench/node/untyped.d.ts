declare module 'bittorrent-dht'
declare module 'hyperdht'
declare module 'sodium-native'
