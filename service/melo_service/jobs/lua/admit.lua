-- Asked before the costly work on a request: would its job be made?
return objection() or {'ok'}
