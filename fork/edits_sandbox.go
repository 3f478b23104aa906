package fork

const (
	socketPackage     = "pkg/sentry/socket/netstack"
	bootPackage       = "runsc/boot"
	configPackage     = "runsc/config"
	containerPackage  = "runsc/container"
	sandboxPackage    = "runsc/sandbox"
	specPackage       = "runsc/specutils"
	versionPackage    = "runsc/version"
	mainPackage       = "runsc/cli/maincli"
	sidecarPackage    = "runsc/gvisorbinaries"
	commandPackage    = "runsc/cmd"
	goferPackage      = "runsc/fsgofer"
	filesPackage      = "pkg/sentry/fsimpl/gofer"
	overlayPackage    = "pkg/sentry/fsimpl/overlay"
	socketLinkPackage = "pkg/tcpip/link/fdbased"
	stopPackage       = "pkg/tcpip/link/stopfd"
	syscallPackage    = "pkg/sentry/syscalls/linux"
)

// movedPackages says where a later gVisor has a package. One that moves can have
// no glue, which would bear its old name.
var movedPackages = map[string]string{goferPackage: "runsc/gofer/fs"}

// hasSidecars holds where runsc starts its kernel and its helpers from files of their own.
const hasSidecars = sidecarPackage + ":Binary"

// sandboxEdits are those of runsc and its kernel, which only uto-runsc needs.
var sandboxEdits = []edit{
	// A newer gVisor refuses a checkpoint if the size of any type has changed, as that of our unsaved fields does
	// in each release. They come last, so no saved field moves. runsc still refuses another version of gVisor.
	{
		"types' fingerprint", "pkg/state", onlyWhen("schemaFingerprint", atStart("graphDecodeState.load")),
		"{ in := ds.in; in.uint32(); fingerprint.Store(in.uint64()); defer fingerprint.Store(0) }",
	},

	{"getsockopt", socketPackage, atStart("sock.getSockOptTCP"), "if x := extensionOwning(ep, name); x != nil { return getExtensionOption(x, name, outLen) }"},
	{"setsockopt", socketPackage, atStart("sock.setSockOptTCP"), "if x := extensionOwning(ep, name); x != nil { return setExtensionOption(x, name, optVal) }"},
	{"runtime's settings", configPackage, field("Config"), "UTOStack string `flag:\"uto-stack\"`"},
	{"runtime's flag", configPackage, atStart("RegisterFlags"), `flagSet.String("uto-stack", "", "TCP settings, such as uto=1h,lmdr.")`},
	{"check settings", specPackage, either(
		afterCall("ReadSpecFromFile", "fixSpec").when("!SpecOpts"),
		afterCall("ReadSpecFromFile", "fixSpec").when("SpecOpts").withCode("if _, err := TCPConfig(&spec, opts.Conf); err != nil { return nil, err }"),
	), "if _, err := TCPConfig(&spec, conf); err != nil { return nil, err }"},
	{"check network", containerPackage, either(
		atStart("New").when("isRoot"),
		atStart("New").when("!isRoot").withCode("if specutils.IsRootContainer(args.Spec) { if err := CheckNetwork(args.Spec, conf); err != nil { return nil, err } }"),
	), "if isRoot(args.Spec) { if err := CheckNetwork(args.Spec, conf); err != nil { return nil, err } }"},
	{"addresses taken", sandboxPackage, either(
		afterCall("createInterfacesAndRoutesFromNS", "conn.Call").when("!createInterfacesAndRoutesFromNS (int, error)"),
		afterCall("createInterfacesAndRoutesFromNS", "conn.Call").when("createInterfacesAndRoutesFromNS (int, error)").withCode("if err := OnAddressesTaken(conn, conf); err != nil { return 0, err }"),
	), "if err := OnAddressesTaken(conn, conf); err != nil { return err }"},
	{"stack's services", bootPackage, atStart("controller.registerHandlers"), "c.attachServices()"},
	{"links made at the start", bootPackage, onlyWhen("Loader.ConfigureNetwork", afterCall("Loader.run", "l.ConfigureNetwork")), "suspendServices()()"},
	{"checkpoint's start", bootPackage, either(atStart("Loader.saveWithOpts").when("!Loader.saveMu"), afterCall("Loader.saveWithOpts", "l.saveMu.Lock")), "defer suspendServices()()"},
	{"sandbox's settings", bootPackage, atStart("New"), "if err := extendedStacks.configure(args.Spec, args.Conf); err != nil { return nil, err }"},
	{"new stack", bootPackage, afterCall("sandboxNetstackCreator.newEmptySandboxNetworkStack", "netstack.NewStack"), "if err := extendedStacks.extend(s.Stack); err != nil { return nil, err }"},
	{"control calls", bootPackage, atStart("controller.registerHandlers"), "c.registerUTO()"},
	{"end of sandbox", bootPackage, atStart("controller.stop"), "endEventStreams()"},
	// This names gVisor's version and not ours. A restore demands the version that
	// saved, and our part of a checkpoint has a version of its own.
	{"version", versionPackage, atStart("Version"), `version := "` + versionPlaceholder + `+patched-by-uto-stack"`},

	// A link that is made after the start must keep within the seccomp filter, so its socket comes prepared.
	{"late link's setting", socketLinkPackage, field("Options"), "Prepared bool"},
	{"late link's socket", socketLinkPackage, either(
		atStart("createInboundDispatcher").when("!IsPacketSocket"),
		atStart("New").when("IsPacketSocket").withCode("if opts.Prepared { opts.PreConfigured, opts.IsPacketSocket = true, []bool{true} }"),
	), "if opts.Prepared { return newRecvMMsgDispatcher(fd, e, opts) }"},
	{"late link's eventfd", stopPackage, atStart("New"), "if WithoutFlags { return newWithoutFlags() }"},

	// uto-runsc is one file, so it never starts an unpatched kernel that lies beside it.
	{"sidecar's path", sidecarPackage, onlyWhen(hasSidecars, atStart("Binary.Path")), "if b.builtIn() { return specutils.ExePath, nil }"},
	{"sidecar's name", sidecarPackage, onlyWhen(hasSidecars, atStart("Binary.Exec")), "if b.builtIn() { opts.Argv[0] = b.Name }"},
	{"started as a sidecar", mainPackage, onlyWhen(hasSidecars, atStart("Main")), "runIfSidecar()"},

	// What "uto-stack run" lets a program do to the host's files and sockets.
	{"confinement's setting", configPackage, field("Config"), "UTOConfine bool `flag:\"uto-confine\"`"},
	{"confinement's flag", configPackage, atStart("RegisterFlags"), `flagSet.Bool("uto-confine", false, "for uto-stack run: obey the host's ACLs, and leave no set-ID files there.")`},
	{"confine the sentry", bootPackage, atStart("New"), "if err := confineFiles(args.Conf); err != nil { return nil, err }"},
	// Else runsc leaves a mount in its state directory, which a run removes.
	{"gofer's own namespace", containerPackage, onlyWhen("goferNetworkNamespace", atStart("goferNetworkNamespace")), "if conf.UTOConfine { conf.GoferNetworkNamespace = config.GoferNetworkNamespaceNew }"},
	{"mode changed", filesPackage, atStart("directfsInode.chmod"), "if i.fileType() != unix.S_IFDIR { mode = withoutSetID(mode) }"},
	{"file created", filesPackage, atStart("directfsInode.openCreate"), "mode = withoutSetID(mode)"},
	{"node created", filesPackage, atStart("directfsInode.mknod"), "opts.Mode = withoutSetID(opts.Mode)"},
	{"file opened", filesPackage, atStart("directfsInode.openHandle"), "if err := i.dropPrivileges(flags); err != nil { return noHandle, err }"},
	{"host's ACL", filesPackage, atStart("dentry.checkPermissions"), "if judged, err := d.CheckACL(creds, ats); judged { return err }"},
	{"ACL and attributes", filesPackage, atStart("dentry.checkXattrPermissions"), "if err := d.checkAttributeACL(creds, name, ats); err != nil { return err }"},
	{"ACL and truncation", filesPackage, atStart("dentry.setStat"), "if opts.NeedWritePerm { if _, err := d.CheckACL(creds, vfs.MayWrite); err != nil { return err } }"},
	{"ACL below an overlay", overlayPackage, either(
		atStart("dentry.checkPermissions").when("!dentry.accessACL"),
		// An ACL that the sandbox has set replaces the host's.
		atStart("dentry.checkPermissions").when("dentry.accessACL").withCode("if judged, err := d.checkLowerACL(creds, ats); judged && d.accessACL.Load() == nil { return err }"),
	), "if judged, err := d.checkLowerACL(creds, ats); judged { return err }"},
	{"owner's setting", configPackage, field("Config"), "UTOOwner string `flag:\"uto-owner\"`"},
	{"owner's flag", configPackage, atStart("RegisterFlags"), `flagSet.String("uto-owner", "", "for uto-stack run: the UID:GID that root of this user namespace has on the host.")`},
	{"owner of a new inode", filesPackage, afterCall("filesystem.newDirectfsDentry", "temp.i.inode.init"), "defer temp.i.translateOwner()"},
	{"owner read again", filesPackage, either(atStart("directfsInode.updateMetadataFromStatLocked"), atStart("directfsInode.updateMetadataFromStatxLocked")), "stat.Uid, stat.Gid = Owner.inSandbox(stat.Uid, stat.Gid)"},
	{"owner changed", filesPackage, atStart("fchown"), "uid, gid = Owner.inNamespace(uid, gid)"},
	{"sockets' setting", configPackage, field("Config"), "UTOSockets string `flag:\"uto-sockets\"`"},
	{"sockets' flag", configPackage, atStart("RegisterFlags"), `flagSet.String("uto-sockets", "", "for uto-stack run: limit --host-uds=open to these sockets, as DEVICE:INODE,...")`},
	{"gofer's sockets", commandPackage, atStart("Gofer.serve"), "conf.LimitSockets()"},
	{"host's socket", goferPackage, afterCall("controlFDLisa.Connect", "fd.Node().FilePath"), "if !config.AllowSocket(fd.hostFD, &hostPath) { return -1, unix.EPERM }"},
}
