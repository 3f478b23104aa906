package fork

const (
	socketPackage    = "pkg/sentry/socket/netstack"
	bootPackage      = "runsc/boot"
	configPackage    = "runsc/config"
	containerPackage = "runsc/container"
	sandboxPackage   = "runsc/sandbox"
	specPackage      = "runsc/specutils"
	versionPackage   = "runsc/version"
	commandPackage   = "runsc/cmd"
	goferPackage     = "runsc/fsgofer"
	filesPackage     = "pkg/sentry/fsimpl/gofer"
	overlayPackage   = "pkg/sentry/fsimpl/overlay"
	syscallPackage   = "pkg/sentry/syscalls/linux"
)

// movedPackages says where a later gVisor has a package. One that moves can have
// no glue, which would bear its old name.
var movedPackages = map[string]string{goferPackage: "runsc/gofer/fs"}

// sandboxEdits are those of runsc and its kernel, which only uto-runsc needs.
var sandboxEdits = []edit{
	{"getsockopt", socketPackage, atStart("sock.getSockOptTCP"), "if x := extensionOwning(ep, name); x != nil { return getExtensionOption(x, name, outLen) }"},
	{"setsockopt", socketPackage, atStart("sock.setSockOptTCP"), "if x := extensionOwning(ep, name); x != nil { return setExtensionOption(x, name, optVal) }"},
	{"runtime's settings", configPackage, field("Config"), "UTOStack string `flag:\"uto-stack\"`"},
	{"runtime's flag", configPackage, atStart("RegisterFlags"), `flagSet.String("uto-stack", "", "TCP settings, such as uto=1h,lmdr.")`},
	{"check settings", specPackage, afterCall("ReadSpecFromFile", "fixSpec"), "if _, err := TCPConfig(&spec, conf); err != nil { return nil, err }"},
	{"check network", containerPackage, atStart("New"), "if isRoot(args.Spec) { if err := CheckNetwork(args.Spec, conf); err != nil { return nil, err } }"},
	{"addresses taken", sandboxPackage, afterCall("createInterfacesAndRoutesFromNS", "conn.Call"), "if err := OnAddressesTaken(conn); err != nil { return err }"},
	{"stack's service", bootPackage, atStart("controller.registerHandlers"), "c.attachService()"},
	{"checkpoint's start", bootPackage, atStart("Loader.saveWithOpts"), "if StackService != nil { defer StackService.Suspend()() }"},
	{"sandbox's settings", bootPackage, atStart("New"), "if err := extendedStacks.configure(args.Spec, args.Conf); err != nil { return nil, err }"},
	{"new stack", bootPackage, afterCall("sandboxNetstackCreator.newEmptySandboxNetworkStack", "netstack.NewStack"), "if err := extendedStacks.extend(s.Stack); err != nil { return nil, err }"},
	{"control calls", bootPackage, atStart("controller.registerHandlers"), "c.registerUTO()"},
	{"end of sandbox", bootPackage, atStart("controller.stop"), "endEventStreams()"},
	{"version", versionPackage, atStart("Version"), "version := patchedVersion(version)"},
	{"broken pipe", syscallPackage, atStart("HandleIOError"), "raiseSIGPIPE(ctx, partialResult, ioerr, op)"},

	// What "uto-stack run" lets a program do to the host's files and sockets.
	{"confinement's setting", configPackage, field("Config"), "UTOConfine bool `flag:\"uto-confine\"`"},
	{"confinement's flag", configPackage, atStart("RegisterFlags"), `flagSet.Bool("uto-confine", false, "for uto-stack run: obey the host's ACLs, and leave no set-ID files there.")`},
	{"confine the sentry", bootPackage, atStart("New"), "if err := confineFiles(args.Conf); err != nil { return nil, err }"},
	{"mode changed", filesPackage, atStart("directfsInode.chmod"), "if i.fileType() != unix.S_IFDIR { mode = withoutSetID(mode) }"},
	{"file created", filesPackage, atStart("directfsInode.openCreate"), "mode = withoutSetID(mode)"},
	{"node created", filesPackage, atStart("directfsInode.mknod"), "opts.Mode = withoutSetID(opts.Mode)"},
	{"file opened", filesPackage, atStart("directfsInode.openHandle"), "if err := i.dropPrivileges(flags); err != nil { return noHandle, err }"},
	{"host's ACL", filesPackage, atStart("dentry.checkPermissions"), "if judged, err := d.CheckACL(creds, ats); judged { return err }"},
	{"ACL below an overlay", overlayPackage, atStart("dentry.checkPermissions"), "if judged, err := d.checkLowerACL(creds, ats); judged { return err }"},
	{"owner's setting", configPackage, field("Config"), "UTOOwner string `flag:\"uto-owner\"`"},
	{"owner's flag", configPackage, atStart("RegisterFlags"), `flagSet.String("uto-owner", "", "for uto-stack run: the UID:GID that root of this user namespace has on the host.")`},
	{"owner of a new inode", filesPackage, atStart("inode.init"), "i.translateOwner(impl)"},
	{"owner read again", filesPackage, either(atStart("directfsInode.updateMetadataFromStatLocked"), atStart("directfsInode.updateMetadataFromStatxLocked")), "stat.Uid, stat.Gid = Owner.inSandbox(stat.Uid, stat.Gid)"},
	{"owner changed", filesPackage, atStart("fchown"), "uid, gid = Owner.inNamespace(uid, gid)"},
	{"sockets' setting", configPackage, field("Config"), "UTOSockets string `flag:\"uto-sockets\"`"},
	{"sockets' flag", configPackage, atStart("RegisterFlags"), `flagSet.String("uto-sockets", "", "for uto-stack run: limit --host-uds=open to these sockets, as DEVICE:INODE,...")`},
	{"gofer's sockets", commandPackage, atStart("Gofer.serve"), "conf.LimitSockets()"},
	{"host's socket", goferPackage, afterCall("controlFDLisa.Connect", "fd.Node().FilePath"), "if !config.AllowSocket(fd.hostFD, &hostPath) { return -1, unix.EPERM }"},
}
