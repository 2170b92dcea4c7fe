-- The server refuses to start this script whenever it would refuse a write.
return {'ok'}
